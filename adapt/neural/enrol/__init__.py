"""One speaker's enrolment: it checks, learns and judges, whoever calls it."""
