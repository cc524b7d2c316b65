"""A question about kin, checked against the rates. The simulation and the analytic side answer the same one."""

from kinsim.questions.asking import MODELS, Asked, ask, caswell_obstacle
from kinsim.questions.assumptions import notes_on
from kinsim.questions.question import FocalCohort, Marks, Question

__all__ = ["MODELS", "Asked", "FocalCohort", "Marks", "Question", "ask", "caswell_obstacle", "notes_on"]
