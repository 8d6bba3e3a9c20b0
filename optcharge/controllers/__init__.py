"""Feedback chargers: measurements in, current out.

A `Controller` (base.py) holds settings and makes a control law (control_law.py). A `Session`
(session.py) runs that law for one charge. It puts the checks of the sensors (fault_monitor.py) and
a Kalman filter (ekf.py) before the law, and a safety filter (safety_filter.py) after it.
"""
