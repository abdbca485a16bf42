//! Charts, drawings and the report page.

pub mod chart;
mod drawing;
pub mod report;

/// Users' text, made safe inside HTML and SVG.
fn escape(text: impl ToString) -> String {
    let entities = [('&', "&amp;"), ('<', "&lt;"), ('>', "&gt;"), ('"', "&quot;"), ('\'', "&#39;")];
    entities.iter().fold(text.to_string(), |text, (letter, entity)| text.replace(*letter, entity))
}
