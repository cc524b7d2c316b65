"""In a real Jupyter kernel."""

import pytest
from jupyter_client.manager import start_new_kernel

CELLS = {
    "import experiments, kinsim; draw = lambda: experiments.figures.schedules(kinsim.model_rates())": 0,
    "draw()": 1,
    "figure = draw()": 1,
    "from IPython.display import display; display(draw()); draw()": 2,
}


@pytest.mark.long
def test_a_figure_is_shown_once_whether_or_not_it_is_the_value_of_its_cell(tmp_path):
    manager, client = start_new_kernel(cwd=tmp_path)
    try:
        for code, n_figures in CELLS.items():
            messages = []
            reply = client.execute_interactive(code, output_hook=messages.append, timeout=90)
            assert reply["content"]["status"] == "ok"
            assert sum("image/png" in message["content"].get("data", {}) for message in messages) == n_figures, code
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
