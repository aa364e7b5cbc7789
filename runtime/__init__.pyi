"""The names of the runtime, for editors and type checkers."""

from ..base.errors import IllConditionedError as IllConditionedError
from ..base.errors import InputError as InputError
from ..base.errors import NoEstimatorError as NoEstimatorError
from ..base.errors import UiokitError as UiokitError
from .bank.estimators import Bank as Bank
from .bank.estimators import EllipsoidBank as EllipsoidBank
from .bank.estimators import ObserverBank as ObserverBank
from .bank.kalman import KalmanBank as KalmanBank
from .cascade import CascadeEstimator as CascadeEstimator
from .delayed import DelayedObserver as DelayedObserver
from .disturbance import DisturbanceObserver as DisturbanceObserver
from .ellipsoid.observer import EllipsoidObserver as EllipsoidObserver
from .estimates import Estimate as Estimate
from .estimates import Estimates as Estimates
from .estimator import Estimator as Estimator
from .estimator import load as load
from .filters.estimators import Filter as Filter
from .filters.estimators import ScheduledFilter as ScheduledFilter
from .filters.estimators import SteadyFilter as SteadyFilter
from .filters.estimators import TransientFilter as TransientFilter
from .filters.extended import ExtendedKalmanFilter as ExtendedKalmanFilter
from .filters.trackers import OnlineTracker as OnlineTracker
from .linear import LinearEstimator as LinearEstimator
from .nonlinear.observer import NonlinearObserver as NonlinearObserver
from .observer import Observer as Observer
from .tracker import Tracker as Tracker
