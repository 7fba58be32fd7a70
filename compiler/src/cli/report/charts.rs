//! Charts as SVG. They hold only numbers: names go in the page, which escapes them.

use std::ops::Range;

use ctl_numerics::Complex;
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;

use crate::simulate::Trace;
use crate::wording::number;

/// Okabe and Ito's colours, which the colour-blind can tell apart.
pub const COLOURS: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(230, 159, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(86, 180, 233),
    RGBColor(213, 94, 0),
    RGBColor(90, 90, 90),
];
const LIMIT: RGBColor = COLOURS[5];
const ESTIMATE: RGBColor = COLOURS[1];
const REFERENCE: RGBColor = COLOURS[2];
/// A value beyond this has diverged, and is left out.
const LARGEST: f64 = 1e100;

type Chart<'a, 'b> = ChartContext<'a, SVGBackend<'b>, Cartesian2d<RangedCoordf64, RangedCoordf64>>;
type Drawn = Result<(), DrawingAreaErrorKind<std::io::Error>>;
type Points = Vec<(f64, f64)>;

fn is_shown(value: f64) -> bool {
    value.abs() < LARGEST
}

/// A range around the values, wide enough for its ticks to differ.
fn around(values: impl IntoIterator<Item = f64>, margin: f64) -> Range<f64> {
    let ends = values.into_iter().filter(|&value| is_shown(value)).map(|value| (value, value));
    let (low, high) = ends.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))).unwrap_or((0.0, 0.0));
    let size = low.abs().max(high.abs());
    let room =
        if size < LARGEST.recip() { 1.0 } else { (margin * (high - low)).max(1e-4 * size - (high - low)) };
    low - room..high + room
}

fn tick(value: f64, range: &Range<f64>) -> String {
    number(if value.abs() < 1e-9 * (range.end - range.start) { 0.0 } else { value })
}

fn chart(x: Range<f64>, y: Range<f64>, axis: &str, draw: impl FnOnce(&mut Chart) -> Drawn) -> String {
    chart_with_ticks([x, y], axis, tick, draw)
}

fn chart_with_ticks(
    [x, y]: [Range<f64>; 2],
    axis: &str,
    x_tick: fn(f64, &Range<f64>) -> String,
    draw: impl FnOnce(&mut Chart) -> Drawn,
) -> String {
    let mut svg = String::new();
    let paint = || -> Drawn {
        let area = SVGBackend::with_string(&mut svg, (460, 240)).into_drawing_area();
        area.fill(&WHITE)?;
        let mut chart = ChartBuilder::on(&area)
            .margin(10)
            .margin_right(20)
            .x_label_area_size(34)
            .y_label_area_size(50)
            .build_cartesian_2d(x.clone(), y.clone())?;
        chart
            .configure_mesh()
            .x_labels(7)
            .y_labels(7)
            .max_light_lines(0)
            .bold_line_style(BLACK.mix(0.08))
            .label_style(("sans-serif", 15))
            .x_label_formatter(&|&value| x_tick(value, &x))
            .y_label_formatter(&|&value| tick(value, &y))
            .x_desc(axis)
            .draw()?;
        draw(&mut chart).and_then(|()| area.present())
    };
    paint().expect("drawing into a string does not fail");
    svg
}

fn line(chart: &mut Chart, points: Points, style: impl Into<ShapeStyle>) -> Drawn {
    let style = style.into();
    if let [only] = points[..] {
        chart.draw_series([Circle::new(only, 3, style.filled())])?;
    }
    chart.draw_series([PathElement::new(points, style)]).map(drop)
}

fn level(chart: &mut Chart, height: f64) -> Drawn {
    let Range { start, end } = chart.x_range();
    chart
        .draw_series(DashedLineSeries::new([(start, height), (end, height)], 6, 4, LIMIT.stroke_width(2)))
        .map(drop)
}

/// `is_held` draws each value as lasting until the next.
fn points(times: &[f64], values: impl Iterator<Item = f64>, is_held: bool) -> Points {
    let held = |(k, value): (usize, f64)| {
        times[k..].iter().take(1 + usize::from(is_held)).map(move |&time| (time, value))
    };
    values.enumerate().filter(|(_, value)| is_shown(*value)).flat_map(held).collect()
}

pub fn percentile(sorted: &[f64], share: f64) -> f64 {
    sorted.get((share * (sorted.len() as f64 - 1.0)).round() as usize).copied().unwrap_or(f64::NAN)
}

pub fn trajectory(times: &[f64], trace: &Trace) -> String {
    let at = |share: f64| {
        points(times, trace.sorted.iter().map(|values| percentile(values, share)), trace.is_input)
    };
    let first = points(times, trace.first.iter().copied(), trace.is_input);
    let reference = trace.reference.iter().flat_map(|(_, values)| values.iter().copied());
    let reference = points(times, reference, true);
    let estimate = |deviations: f64| {
        let edge = |&[mean, deviation]: &[f64; 2]| {
            if deviations == 0.0 { mean } else { mean + deviations * deviation }
        };
        points(times, trace.estimate.iter().map(edge), false)
    };
    let seen = around(
        [at(0.05), at(0.95), first.clone(), reference.clone(), estimate(0.0)]
            .concat()
            .into_iter()
            .map(|(_, value)| value),
        0.0,
    );
    // A limit that is far away would flatten the curves.
    let bounds = || {
        trace.bounds.iter().copied().filter(|bound| {
            (bound - bound.clamp(seen.start, seen.end)).abs() <= 5.0 * (seen.end - seen.start)
        })
    };
    chart(
        around(times.iter().copied(), 0.0),
        around(bounds().chain([seen.start, seen.end]), 0.06),
        "t",
        |chart| {
            for share in [0.05, 0.25] {
                let outline: Points =
                    at(share).into_iter().chain(at(1.0 - share).into_iter().rev()).collect();
                chart.draw_series([Polygon::new(outline, COLOURS[0].mix(0.2))])?;
            }
            bounds().try_for_each(|bound| level(chart, bound))?;
            if !trace.estimate.is_empty() {
                // A first estimate may be far less certain than the chart is high.
                let Range { start, end } = chart.y_range();
                let outline = estimate(2.0).into_iter().chain(estimate(-2.0).into_iter().rev());
                let outline: Points = outline.map(|(time, value)| (time, value.clamp(start, end))).collect();
                chart.draw_series([Polygon::new(outline, ESTIMATE.mix(0.25))])?;
                line(chart, estimate(0.0), ESTIMATE)?;
            }
            if !reference.is_empty() {
                line(chart, reference.clone(), REFERENCE.stroke_width(2))?;
            }
            line(chart, first.clone(), COLOURS[6])?;
            line(chart, at(0.5), COLOURS[0].stroke_width(2))
        },
    )
}

/// A row for each of the first runs.
pub fn timeline(times: &[f64], modes: &[Vec<usize>]) -> String {
    let (runs, end) = (modes.len().min(20), times[times.len() - 1]);
    chart(around([0.0, end], 0.0), 0.5..runs as f64 + 0.5, "t", |chart| {
        for (run, modes) in (1..).map(f64::from).zip(&modes[..runs]) {
            let mut start = 0;
            for stay in modes.chunk_by(|a, b| a == b) {
                let corners = [
                    (times[start], run - 0.4),
                    (times.get(start + stay.len()).copied().unwrap_or(end), run + 0.4),
                ];
                chart.draw_series([Rectangle::new(corners, COLOURS[stay[0] % COLOURS.len()].filled())])?;
                start += stay.len();
            }
        }
        Ok(())
    })
}

/// With a dashed `limit`, if there is one.
pub fn curves(axis: &str, series: &[(&[f64], Vec<f64>)], limit: Option<f64>) -> String {
    let series: Vec<Points> =
        series.iter().map(|(times, values)| points(times, values.iter().copied(), false)).collect();
    let heights = series.iter().flatten().map(|point| point.1).chain(limit).chain(limit.map(|_| 0.0));
    chart(around(series.iter().flatten().map(|point| point.0), 0.0), around(heights, 0.06), axis, |chart| {
        limit.map_or(Ok(()), |limit| level(chart, limit))?;
        series
            .iter()
            .zip(COLOURS.iter().cycle())
            .try_for_each(|(points, colour)| line(chart, points.clone(), colour.stroke_width(2)))
    })
}

/// On a logarithmic axis, with a dashed line at `height`. A curve breaks off where it has no value.
pub fn over_frequency(frequencies: &[f64], series: &[Vec<f64>], height: f64) -> String {
    let decades = Vec::from_iter(frequencies.iter().map(|frequency| frequency.log10()));
    let ranges =
        [around(decades.iter().copied(), 0.0), around(series.concat().into_iter().chain([height]), 0.06)];
    let power = |decade: f64, _: &Range<f64>| match (decade - decade.round()).abs() < 1e-9 {
        true => number(10_f64.powf(decade.round())),
        false => String::new(),
    };
    chart_with_ticks(ranges, "radians per unit of time", power, |chart| {
        level(chart, height)?;
        for (values, colour) in series.iter().zip(COLOURS) {
            let points: Points = decades.iter().copied().zip(values.iter().copied()).collect();
            for piece in points.split(|point| !is_shown(point.1)).filter(|piece| piece.len() > 1) {
                line(chart, piece.to_vec(), colour.stroke_width(2))?;
            }
        }
        Ok(())
    })
}

/// The percentage of runs in each bin, for each of several samples.
pub fn histogram(samples: &[&[f64]]) -> String {
    const BINS: usize = 24;
    let range = around(samples.concat(), 0.01);
    let edge = |bin: usize| range.start + (range.end - range.start) * bin as f64 / BINS as f64;
    let shares = |costs: &&[f64]| {
        let share = |bin: usize| {
            100.0 * costs.iter().filter(|cost| (edge(bin)..edge(bin + 1)).contains(cost)).count() as f64
                / costs.len() as f64
        };
        Vec::from_iter((0..BINS).map(share))
    };
    let shares: Vec<Vec<f64>> = samples.iter().map(shares).collect();
    chart(range.clone(), 0.0..1.06 * shares.concat().into_iter().fold(1.0, f64::max), "cost", |chart| {
        shares.iter().zip(COLOURS.iter().cycle()).try_for_each(|(shares, colour)| {
            let bar = |(bin, &share): (usize, &f64)| {
                Rectangle::new([(edge(bin), 0.0), (edge(bin + 1), share)], colour.mix(0.6).filled())
            };
            chart.draw_series(shares.iter().enumerate().filter(|(_, share)| **share > 0.0).map(bar)).map(drop)
        })
    })
}

/// A colour for each mode, and the unit circle.
pub fn poles(modes: &[Vec<Complex>]) -> String {
    let reach = 1.1
        * modes.iter().flatten().map(|pole| pole.norm()).filter(|&size| is_shown(size)).fold(1.0, f64::max);
    // The plot is 380 by 186 pixels.
    chart(-reach * 380.0 / 186.0..reach * 380.0 / 186.0, -reach..reach, "real part", |chart| {
        line(
            chart,
            (0..=120).map(|step| (f64::from(step) * std::f64::consts::TAU / 120.0).sin_cos()).collect(),
            LIMIT,
        )?;
        modes.iter().zip(COLOURS.iter().cycle()).try_for_each(|(poles, colour)| {
            chart
                .draw_series(
                    poles.iter().map(|pole| Cross::new((pole.re, pole.im), 4, colour.stroke_width(2))),
                )
                .map(drop)
        })
    })
}
