"""Packed comparator signs, and the counts that are made of them."""

from bitrush_model.bits.frames import FRAME, Frames
from bitrush_model.bits.front_end import RATE_TOLERANCE, FrontEnd
from bitrush_model.bits.sampling import Sampling
from bitrush_model.bits.signs import WORD, Regrouper, Signs
