# The public names, written here alone: editors read this file, and so does __init__.py.

from uiokit import design as design
from uiokit import examples as examples
from uiokit import runtime as runtime
from uiokit.comparison import compare as compare
from uiokit.design import BoundedNoise as BoundedNoise
from uiokit.design import ColoredNoise as ColoredNoise
from uiokit.design import DescriptorPlant as DescriptorPlant
from uiokit.design import DisturbanceModel as DisturbanceModel
from uiokit.design import NonlinearPlant as NonlinearPlant
from uiokit.design import Plant as Plant
from uiokit.design import TimeVaryingPlant as TimeVaryingPlant
from uiokit.design import Verdict as Verdict
from uiokit.design import WhiteNoise as WhiteNoise
from uiokit.design.sensors import suggest_sensors as suggest_sensors
from uiokit.design.signatures import signatures as signatures
from uiokit.design.symbolic.maps import ExistenceMap as ExistenceMap
from uiokit.design.symbolic.maps import existence_map as existence_map
from uiokit.embedded import Export as Export
from uiokit.embedded import compile_estimator as compile_estimator
from uiokit.embedded import export_gains as export_gains
from uiokit.embedded import to_c as to_c
from uiokit.files.plants import read_plant as read_plant
from uiokit.files.plants import write_plant as write_plant
from uiokit.logs.frames import read_log as read_log
from uiokit.runtime import Bank as Bank
from uiokit.runtime import DisturbanceObserver as DisturbanceObserver
from uiokit.runtime import Estimate as Estimate
from uiokit.runtime import Estimates as Estimates
from uiokit.runtime import Estimator as Estimator
from uiokit.runtime import Filter as Filter
from uiokit.runtime import IllConditionedError as IllConditionedError
from uiokit.runtime import InputError as InputError
from uiokit.runtime import LinearEstimator as LinearEstimator
from uiokit.runtime import NoEstimatorError as NoEstimatorError
from uiokit.runtime import Observer as Observer
from uiokit.runtime import Tracker as Tracker
from uiokit.runtime import UiokitError as UiokitError
from uiokit.runtime import load as load
from uiokit.synthesis.bank.uio_bank import uio_bank as uio_bank
from uiokit.synthesis.cascade.cascade_estimator import cascade_estimator as cascade_estimator
from uiokit.synthesis.cascade.decomposition import decompose as decompose
from uiokit.synthesis.check import check as check
from uiokit.synthesis.disturbance.disturbance_observer import (
    disturbance_observer as disturbance_observer,
)
from uiokit.synthesis.ellipsoid.ellipsoid_observer import ellipsoid_observer as ellipsoid_observer
from uiokit.synthesis.filters.colored_filter import colored_filter as colored_filter
from uiokit.synthesis.filters.umv_filter import umv_filter as umv_filter
from uiokit.synthesis.fitting.calibrate import calibrate as calibrate
from uiokit.synthesis.nonlinear.nonlinear_uio import nonlinear_uio as nonlinear_uio
from uiokit.synthesis.uio.delayed_uio import delayed_uio as delayed_uio
from uiokit.synthesis.uio.symbolic_uio import SymbolicObserver as SymbolicObserver
from uiokit.synthesis.uio.uio import uio as uio
from uiokit.verify.assess import assess as assess
from uiokit.verify.assessment import Assessment as Assessment
from uiokit.verify.campaign import MonteCarlo as MonteCarlo
from uiokit.verify.certificate import Certificate as Certificate
from uiokit.verify.certify import certify as certify
from uiokit.verify.monte_carlo import monte_carlo as monte_carlo
from uiokit.verify.simulate import Simulation as Simulation
from uiokit.verify.simulate import simulate as simulate

__version__: str
