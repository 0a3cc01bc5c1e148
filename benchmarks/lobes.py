"""Compare the lobes that are named with no atlas to AAL's, on the template's grey matter.

python benchmarks/lobes.py PATH_TO_aal.nii.gz
"""

import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd

from mne_ripples import setup_grey_matter_source_space
from mne_ripples.anatomy import get_template_subject, name_positions

(grid,) = setup_grey_matter_source_space(add_interpolator=False, verbose="warning")
points = grid["rr"][grid["vertno"]]
space = SimpleNamespace(subject=get_template_subject()[0], head_to_mri=np.eye(4))
result = SimpleNamespace(source_space=space)
ours = name_positions(points, result)["lobe"].rename("landmarks")
aal = name_positions(points, result, atlas=sys.argv[1])
# A point with no region within reach counts as a miss.
theirs = aal["lobe"].where(aal["region"] != "", "none").rename("AAL")
print(pd.crosstab(theirs, ours).to_string())
print((ours == theirs).groupby(theirs).mean().round(2).to_string())
print(f"{(ours == theirs).mean():.1%} of {len(points)} points get AAL's lobe")
