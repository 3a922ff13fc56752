"""Estimators that are plain Python classes: the user's own, and the built-in ones that never go on a board."""

from wattleft_tools.replaying.hosted.battery import Battery
from wattleft_tools.replaying.hosted.loading import Method, load_class, name_of
from wattleft_tools.replaying.hosted.stepping import HostedEstimator
from wattleft_tools.replaying.hosted.zheng import Zheng

HOSTED: dict[str, Method] = {"zheng-2016": Zheng}

__all__ = ["HOSTED", "Battery", "HostedEstimator", "Method", "load_class", "name_of"]
