"""The group report as a page."""

from tests.pages import assert_names_stay_text, assert_work_offline_and_draw_in_3d, hostile_results


def test_names_stay_text(cli):
    hostile_results(cli)
    cli("group out")
    assert_names_stay_text("out/group/report.html")


def test_the_page_works_offline_and_draws_in_3d(cli):
    hostile_results(cli)
    cli("group out")
    assert_work_offline_and_draw_in_3d("out/group/report.html")
