"""The teaching page. `lesson` computes and draws, `app` is the Solara page, and `server` starts it."""
