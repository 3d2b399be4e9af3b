"""Enrolment and evaluation, for any recogniser."""
