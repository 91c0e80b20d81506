# The public names, one to a line. Editors and type checkers read this file, and so does __init__.py.

from hpcdsge.analysis import analyse as analyse
from hpcdsge.analysis.euler_errors import euler_errors as euler_errors
from hpcdsge.analysis.irf import irf as irf
from hpcdsge.analysis.moments import moments as moments
from hpcdsge.analysis.simulate import simulate as simulate
from hpcdsge.analysis.welfare import compare_welfare as compare_welfare
from hpcdsge.deterministic.extended import extended_path as extended_path
from hpcdsge.deterministic.foresight import perfect_foresight as perfect_foresight
from hpcdsge.deterministic.piecewise import piecewise_linear as piecewise_linear
from hpcdsge.errors import ComputationError as ComputationError
from hpcdsge.errors import HpcdsgeError as HpcdsgeError
from hpcdsge.errors import HpcdsgeWarning as HpcdsgeWarning
from hpcdsge.errors import InputError as InputError
from hpcdsge.estimation import estimate as estimate
from hpcdsge.estimation.likelihood import log_likelihood as log_likelihood
from hpcdsge.estimation.likelihood import posterior as posterior
from hpcdsge.estimation.likelihood.density import Posterior as Posterior
from hpcdsge.library import load_model as load_model
from hpcdsge.methods import solve as solve
from hpcdsge.model.model import Model as Model
from hpcdsge.parallel import open_backend as open_backend
from hpcdsge.policy.simple_rules import optimal_rule as optimal_rule
from hpcdsge.report.plotting import plot as plot
from hpcdsge.runner import run_job as run_job
from hpcdsge.solution import Solution as Solution
from hpcdsge.store.reading import Store as Store
from hpcdsge.store.reading import open_store as open_store

__version__: str
