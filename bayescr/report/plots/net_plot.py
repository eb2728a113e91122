"""Net survival three ways: by the record, by the model, and by the life table alone."""

from __future__ import annotations

from matplotlib import ticker
from matplotlib.figure import Figure

from bayescr.cohort.labels.names import Names
from bayescr.errors import SpecError
from bayescr.estimands import face_value, standardised_risks
from bayescr.estimands.common.fitted_regression import Inference
from bayescr.estimands.nonparametric import step_curves
from bayescr.report.plots import fit_plots, style
from bayescr.warning import recording


def figure(inference: Inference, names: Names, start: float | None) -> Figure:
    """Plot the model's net survival, with Pohar Perme's estimate and any at face value."""
    cohort, outcomes = inference.cohort, standardised_risks.net_outcomes(inference)
    if cohort.background is None or len(cohort.states.causes) != 2:
        raise SpecError(
            "This figure needs a LifeTable and two causes. net_survival() has the curves of any "
            "model."
        )
    question = standardised_risks.Question(outcomes=outcomes, start=start)
    own = standardised_risks.net_survival(inference, question)
    times = own["time"].to_numpy()
    face = face_value.for_outcomes(cohort, outcomes)
    with recording(mute=True):
        at_face = None
        if face is not None:
            within = question._replace(times=face_value.times_in_follow_up(face, times))
            at_face = standardised_risks.net_survival(face, within)
        steps = step_curves.estimate(cohort, step_curves.RELATIVE, (), cohort.table)
        relative = step_curves.net_survival(steps, times, 0.95, start)

    title = f"Net survival from {names.event(outcomes[0])}, with 95% bands"
    with style.panels([title], 3.4, across=1) as (drawn, (axes,)):
        style.band(axes, times, relative, "Relative (Pohar Perme)", style.ORANGE, ":")
        style.band(axes, times, own, "Excess-hazard model" if at_face is None else "Corrected")
        if at_face is not None:
            look = {"color": "black", "linewidth": 1, "label": "Face value"}
            axes.plot(at_face["time"], at_face["estimate"], "--", **look)
        lowest = own["lower"].min()  # late in follow-up, Pohar Perme's band can fill any axis
        limits = max(lowest - 0.3 * (1 - lowest), 0), 1 + 0.04 * (1 - lowest)
        axes.set(xlim=times[[0, -1]], ylim=limits)
        axes.set(xlabel=fit_plots.time_axis_label(names, times[0]), ylabel="Net survival")
        axes.yaxis.set_major_formatter(ticker.FuncFormatter(lambda y, _: f"{100 * y:.4g}%"))
        style.caption(drawn, own.attrs["whom"])
    return drawn
