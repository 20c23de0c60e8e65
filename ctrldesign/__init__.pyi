from . import plots as plots
from .analysis import analyze as analyze
from .comparison.experiment import compare as compare
from .comparison.outcome import Comparison as Comparison
from .modelling import PID as PID
from .modelling import Controller as Controller
from .modelling import ControlProblem as ControlProblem
from .modelling import H2Norm as H2Norm
from .modelling import HinfNorm as HinfNorm
from .modelling import InputError as InputError
from .modelling import Plant as Plant
from .modelling import PseudospectralAbscissa as PseudospectralAbscissa
from .modelling import PseudospectralRadius as PseudospectralRadius
from .modelling import SpectralAbscissa as SpectralAbscissa
from .modelling import SpectralRadius as SpectralRadius
from .modelling import StabilityRadius as StabilityRadius
from .modelling import Stabilize as Stabilize
from .modelling import Structure as Structure
from .modelling import load as load
from .modelling import load_controller as load_controller
from .modelling import save_controller as save_controller
from .result import Design as Design
from .result import load_result as load_result
from .synthesis import design as design

__version__: str
