from mg_bringup.cli.shared import Json, Out


def command(out: Out = None, as_json: Json = False) -> None:
    """Run the paper's studies, and set our figures beside its own."""
    from mg_bringup import console
    from mg_bringup.folders import new_folder
    from mg_sim.studies.paper import STUDIES, claims_table, run_paper

    out = new_folder(out, "studies")
    with console.progress_bar(STUDIES, "studies") as show:
        result = run_paper(out, show)
    console.show_study(result, as_json, claims_table(result["claims"]), [], out)
