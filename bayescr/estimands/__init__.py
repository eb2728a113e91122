"""Hazard ratios, risks and contrasts: functions of draws, or of an estimate and its influence."""
