"""Easemob's and Usergrid's way of writing path grants."""
