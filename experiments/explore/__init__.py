"""The teaching page.

`lesson` computes, `plots` draws and `words` explains. `app` is the Solara page, `tabs` are its three views, `parts`
are what they share, and `server` starts it.
"""
