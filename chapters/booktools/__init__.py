"""What only the book needs, and the library does not. In reading order:

What a chapter shows:

- `parameters` knows whether a reader has changed a lesson's parameters.
- `checks` tests a statement, shows it in a box, and records it for the report.
- `tables` shows tables, and compares the paper's with ours cell by cell.
- `plots` gives every figure one look.
- `explorer` draws the plots with sliders.
- `report` gathers the records of all chapters.

Numbers and data:

- `printed` has the paper's numbers, as it prints them.
- `references` has reference prices that are too slow to compute in a chapter.
- `market` has option quotes.
- `samples` draws the random rough Heston models on which rules are judged.

Computations that only a chapter needs:

- `projected` prices rough Bergomi under any kernel, on common points.
- `scheme` has the exact law of the rough Heston simulation.
- `timing` measures times, and spreads work over the cores.

Building and testing the book, which the notebooks' wheel leaves out:

- `refresh` executes notebooks, and stores their output.
- `ahead` executes them several at a time, before the site's build.
- `lessons` runs them as a reader would: copied, and with other parameters.
- `strict` stops the build if a check was left out for changed parameters.
- `site` chooses the scripts of each page, numbers the theorems and ranks the search.
- `downloads` puts the source archive and two wheels in the site.
- `pdf` prints the built site as one PDF.
"""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
