"""Answers without sampling: closed forms, and linear solves with bounds."""
