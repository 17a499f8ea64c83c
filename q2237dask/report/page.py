def render_page(run, posterior, summary, figures_folder):
    return "<p>draft</p>"
