"""Count real evoked responses, whose true numbers of sources are not known."""

import mne

import mne_spiked


def counts(folder):
    """Return a header, and a row for each call."""
    auditory = mne.read_evokeds(folder / "sample_left_auditory-ave.fif", 0)
    auditory.apply_baseline((None, 0)).nave = 55
    cov = mne.read_cov(folder / "sample_audvis-cov.fif")
    priming = mne.read_epochs(folder / "subject04-epo.fif")
    baselines = mne.compute_covariance(priming, tmax=0)
    calls = [
        ("Auditory, alone", auditory, {}),
        ("Auditory, with its covariance", auditory, {"noise_cov": cov}),
        (
            "The same, 70 to 110 ms",
            auditory,
            {"noise_cov": cov, "tmin": 0.07, "tmax": 0.11},
        ),
        ("The same, before the stimulus", auditory, {"noise_cov": cov, "tmax": 0}),
        ("Word priming, Epochs", priming, {}),
        (
            "Their average, with a covariance",
            priming.average(),
            {"noise_cov": baselines},
        ),
    ]
    for subject in ("015", "016"):
        evoked = mne.read_evokeds(folder / f"sub-{subject}_ses-P3_task-P3_ave.fif", 0)
        calls.append((f"P3 of subject {subject}, alone", evoked, {}))
    rows = []
    for name, inst, options in calls:
        result = mne_spiked.estimate_n_sources(inst, **options)
        answer = f"{int(result)}" + ("" if result.conclusive else " (inconclusive)")
        rows.append(
            [name, answer, result.settings["test"], f"{result.p_values[0]:.3f}"]
        )
    return ["Response", "Count", "Test", "p of the first component"], rows
