title: Rough Volatility with a Few Exponentials
author: the mvapprox contributors
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [".*", _build, "**.ipynb_checkpoints"]
bibtex_bibfiles: [chapters/references.bib]

execute:
  # A cache would not notice a change in the library. `make book` fills a new one each time.
  execute_notebooks: force
  timeout: 900

parse:
  myst_enable_extensions: [colon_fence, dollarmath, deflist]

launch_buttons:
  binderhub_url: ""

sphinx:
  extra_extensions:
    - sphinx.ext.autodoc
    - sphinx.ext.napoleon
    - sphinx-mathjax-offline
    - sphinx_proof
    - sphinx_exercise
    - sphinx_tippy
    - booktools.site
    - booktools.downloads
    - booktools.strict
  config:
    bibtex_reference_style: author_year
    bibtex_default_style: plain
    autodoc_typehints: none
    autodoc_member_order: bysource
    autodoc_preserve_defaults: true
    default_role: code
    # Types are prose, such as "array_like, shape (N,)", so none of them is to become a link.
    napoleon_use_param: false
    napoleon_use_rtype: false
    napoleon_custom_sections: [[Attributes, params_style]]
    napoleon_attr_annotations: false
    myst_heading_anchors: 3
    nb_render_markdown_format: myst
    # Each check also leaves a record for the report, in a type that is not for display.
    suppress_warnings: [mystnb.unknown_mime_type]
    nb_code_prompt_show: Show the code
    nb_code_prompt_hide: Hide the code
    nb_merge_streams: true
    nb_output_stderr: error
    nb_execution_raise_on_error: true
    nb_execution_show_tb: true
    # These share one counter, which booktools.site runs through the whole book.
    prf_realtyp_to_countertyp:
      lemma: theorem
      proposition: theorem
      corollary: theorem
      definition: theorem
    proof_title_format: " %t"
    exercise_style: solution_follow_exercise
    # Previews over links. Wikipedia's and Crossref's would need the network, as would the
    # default addresses of the two scripts.
    tippy_enable_wikitips: false
    tippy_enable_doitips: false
    tippy_js: [vendor/popper.min.js, vendor/tippy-bundle.umd.min.js]
    tippy_enable_mathjax: true
    tippy_anchor_parent_selector: article.bd-article
    tippy_tip_selector: figure, table, aside, div.admonition, div.citation
    tippy_skip_urls: ['^[^#]*\.html$']  # a whole page needs no preview
    tippy_props: {placement: top, maxWidth: 620, theme: book, delay: [150, 0]}
    html_logo: chapters/static/logo.svg
    html_favicon: chapters/static/logo.svg
    html_static_path: [chapters/static]
    html_css_files: [book.css]
    html_js_files: [pip-command.js]
    templates_path: [chapters/templates]
    html_theme_options:
      logo:
        text: Rough Volatility with a Few Exponentials
      search_bar_text: Search the book
      navbar_persistent: []
      use_download_button: true
      article_header_end: [run-notebook.html, article-header-buttons.html]
