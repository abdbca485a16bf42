//! Charts and the report page.

pub mod chart;
pub mod report;
