//! Workloads, the open-loop load driver and its reports.
