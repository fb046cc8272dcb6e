"""Matrix scaling: the machinery that transport and barycenters share.

Both problems are a stack of m plans with fixed row sums. Transport has one plan and fixes its
column sums too; a barycenter only asks that the column sums of all plans agree.
"""
