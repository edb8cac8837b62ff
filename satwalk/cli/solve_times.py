from ensemble.limits import DEFAULT_MAX_SWEEPS
from satwalk.cli import flags


def command(
    N: flags.Size,
    alpha: flags.Alpha,
    model: flags.EnsembleFlags,
    goal: flags.GoalFlags,
    rule: flags.RuleFlags,
    machine: flags.MachineFlags,
    where: flags.OutputFlags,
    runs: flags.RunCount = 10_000,
    restart: flags.Restart = None,
    max_sweeps: flags.MaxSweeps = DEFAULT_MAX_SWEEPS,
    seed: flags.Seed = 0,
    scheduler: flags.Scheduler = None,
) -> None:
    """Solution times on random formulas, beside the predicted action.

    Writes a histogram, one row a run and a summary. The same command resumes an interrupted one.
    """
    from satwalk.cli import background, campaign
    from satwalk.comparisons import predictions

    experiment = goal.experiment(model.ensemble(N, alpha), rule.one(), restart, max_sweeps, seed)
    parameters = experiment.parameters()
    with (
        background.ahead(
            predictions.predict_each, [parameters], wanted=predictions.has_action(parameters)
        ) as predicted,
        campaign.running("solve-times", [experiment], runs, machine, scheduler, where) as (folder, done),
    ):
        campaign.present(folder, done, "solve-times", where.json, predicted=predicted)
