//! Line and scatter charts, as SVG.

use std::ops::Range;

use anyhow::Result;
use plotters::coord::Shift;
use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, ValueFormatter};
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;

const PANEL: (u32, u32) = (480, 340);
/// Okabe and Ito's colours, which the colour-blind can tell apart.
const COLOURS: [RGBColor; 5] = [
    RGBColor(0, 114, 178),
    RGBColor(230, 159, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(213, 94, 0),
];

#[derive(Clone, Copy)]
pub struct Axis {
    name: &'static str,
    is_log: bool,
}

impl Axis {
    pub fn linear(name: &'static str) -> Axis {
        Axis { name, is_log: false }
    }

    /// Its values are given as logarithms to base 10.
    pub fn log(name: &'static str) -> Axis {
        Axis { name, is_log: true }
    }
}

/// An axis with its range.
struct Scale {
    is_log: bool,
    /// Whether all values are whole numbers, so that the ticks should be too.
    is_whole: bool,
    range: Range<f64>,
}

impl Scale {
    fn new(axis: Axis, values: impl Iterator<Item = f64> + Clone) -> Scale {
        let is_whole = values.clone().all(|value| value.fract() == 0.0);
        let (low, high) = (values.clone().reduce(f64::min).unwrap_or(0.0), values.reduce(f64::max).unwrap_or(0.0));
        let margin = if high - low < 1e-3 { 0.5 } else { 0.04 * (high - low) };
        Scale { is_log: axis.is_log, is_whole, range: low - margin..high + margin }
    }
}

impl Ranged for Scale {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, limit: (i32, i32)) -> i32 {
        RangedCoordf64::from(self.range.clone()).map(value, limit)
    }

    /// On a logarithmic axis: powers of ten, with round numbers between them if they are few.
    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        let span = self.range.end - self.range.start;
        if !self.is_log || span > 7.0 {
            let ticks = RangedCoordf64::from(self.range.clone()).key_points(hint).into_iter();
            return ticks.filter(|tick| !self.is_whole || (tick - tick.round()).abs() < 1e-6).collect();
        }
        let steps: &[f64] = match span {
            ..0.8 => &[1.0, 1.2, 1.5, 2.0, 2.5, 3.0, 4.0, 5.0, 6.0, 8.0],
            ..2.5 => &[1.0, 2.0, 5.0],
            _ => &[1.0],
        };
        let powers = self.range.start.floor() as i32..=self.range.end as i32;
        let ticks = powers.flat_map(|power| steps.iter().map(move |step| f64::from(power) + step.log10()));
        ticks.filter(|tick| self.range.contains(tick)).collect()
    }

    fn range(&self) -> Range<f64> {
        self.range.clone()
    }
}

impl ValueFormatter<f64> for Scale {
    fn format_ext(&self, &value: &f64) -> String {
        let (round, power) = (|value: f64| (value * 1e3).round() / 1e3 + 0.0, (value + 1e-9).floor() + 0.0);
        if self.is_log { format!("{}e{power}", round(10f64.powf(value - power))) } else { round(value).to_string() }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Mark {
    Points,
    Line,
    /// A line that holds each value until the next.
    Stairs,
    /// A grey line to compare with.
    Guide,
}

struct Series {
    name: String,
    mark: Mark,
    points: Vec<(f64, f64)>,
}

pub struct Chart {
    title: String,
    axes: [Axis; 2],
    series: Vec<Series>,
}

impl Chart {
    pub fn new(title: impl ToString, x: Axis, y: Axis) -> Chart {
        Chart { title: title.to_string(), axes: [x, y], series: Vec::new() }
    }

    /// Points that are not finite, such as the logarithm of a zero, are left out.
    pub fn add(&mut self, name: impl ToString, mark: Mark, points: impl IntoIterator<Item = (f64, f64)>) {
        let mut points: Vec<_> = points.into_iter().filter(|(x, y)| x.is_finite() && y.is_finite()).collect();
        if mark == Mark::Stairs {
            points = points.windows(2).flat_map(|pair| [pair[0], (pair[1].0, pair[0].1), pair[1]]).collect();
        }
        self.series.push(Series { name: name.to_string(), mark, points });
    }

    /// Adds the line on which both axes are equal.
    pub fn add_diagonal(&mut self) {
        let values = self.series.iter().flat_map(|series| &series.points).flat_map(|&(x, y)| [x, y]);
        let ends = [values.clone().reduce(f64::min), values.reduce(f64::max)];
        self.add("exact", Mark::Guide, ends.into_iter().flatten().map(|end| (end, end)));
    }

    /// The legend goes under the title, where it covers no data.
    fn draw(&self, area: &DrawingArea<SVGBackend, Shift>) -> Result<()> {
        let points = self.series.iter().flat_map(|series| &series.points);
        let (x, y) = (
            Scale::new(self.axes[0], points.clone().map(|point| point.0)),
            Scale::new(self.axes[1], points.map(|point| point.1)),
        );
        let mut builder = ChartBuilder::on(area);
        builder.margin(14).margin_top(52).x_label_area_size(38).y_label_area_size(58);
        let mut chart = builder.build_cartesian_2d(x, y)?;
        let mut mesh = chart.configure_mesh();
        mesh.x_labels(8).y_labels(8).max_light_lines(0).light_line_style(TRANSPARENT).bold_line_style(BLACK.mix(0.1));
        mesh.label_style(("sans-serif", 14)).x_desc(self.axes[0].name).y_desc(self.axes[1].name).draw()?;
        area.draw(&Text::new(self.title.as_str(), (20, 10), ("sans-serif", 18)))?;

        let mut left = 20;
        for (series, colour) in self.series.iter().zip(COLOURS.iter().cycle()) {
            let colour = if series.mark == Mark::Guide { RGBColor(110, 110, 110) } else { *colour };
            if series.mark != Mark::Points {
                chart.draw_series(LineSeries::new(
                    series.points.iter().copied(),
                    colour.stroke_width(1 + u32::from(series.mark != Mark::Guide)),
                ))?;
            }
            if series.mark == Mark::Points || (series.mark == Mark::Line && series.points.len() <= 30) {
                chart
                    .draw_series(series.points.iter().map(|&point| Circle::new(point, 3, colour.mix(0.8).filled())))?;
            }
            area.draw(&Circle::new((left + 4, 38), 4, colour.filled()))?;
            area.draw(&Text::new(series.name.as_str(), (left + 12, 33), ("sans-serif", 14)))?;
            left += 22 + 6 * series.name.chars().count() as i32;
        }
        Ok(())
    }
}

/// The charts in a grid.
pub fn draw(charts: &[Chart], columns: usize) -> Result<String> {
    let (mut svg, rows) = (String::new(), charts.len().div_ceil(columns));
    let area = SVGBackend::with_string(&mut svg, (PANEL.0 * columns as u32, PANEL.1 * rows as u32)).into_drawing_area();
    area.fill(&WHITE)?;
    charts.iter().zip(area.split_evenly((rows, columns))).try_for_each(|(chart, area)| chart.draw(&area))?;
    area.present()?;
    drop(area);
    Ok(svg)
}
