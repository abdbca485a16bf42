//! The network and the contraction tree, as SVG.

use std::fmt::{self, Write};

use crate::platform::Arrange;
use crate::{Network, Plan};

const WIDTH: f64 = 960.0;
/// Up to this many operands, each is numbered and each label named.
const LABELLED: usize = 30;
/// The most nodes in a drawing of the network, and operands in one of the tree.
const MOST_NODES: usize = 1500;
const MOST_LEAVES: usize = 5000;
const TOO_LARGE: &str = "<p>It is too large to draw.</p>";

impl Network {
    /// A picture to put into an HTML page, or if the network is very large a paragraph that says so.
    ///
    /// Operands are discs and bonds are lines. Any other label is a dot of its own.
    pub fn picture(&self) -> String {
        network(self).unwrap_or_default()
    }
}

impl Plan {
    /// A picture of the tree to put into an HTML page, or if it is very large a paragraph that says so.
    ///
    /// Operands along the bottom and the result at the top. A disc's area and colour show its step's share of the cost,
    /// and a line's width the logarithm of its tensor's size.
    pub fn picture(&self) -> String {
        tree(self).unwrap_or_default()
    }
}

/// Users' text, made safe between tags.
fn escape(text: impl AsRef<str>) -> String {
    text.as_ref().replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

fn open(height: f64) -> String {
    format!(r#"<svg viewBox="0 0 {WIDTH} {height}" width="{WIDTH}" font-size="13" text-anchor="middle">"#)
}

/// The number of edges between every two nodes. Separate parts count as a little farther apart than any two nodes.
fn distances(nodes: usize, edges: &[(usize, usize, usize)]) -> Vec<Vec<f64>> {
    let mut near = vec![Vec::new(); nodes];
    for &(a, b, _) in edges {
        near[a].push(b);
        near[b].push(a);
    }
    let from = |source: usize| {
        let (mut hops, mut queue) = (vec![None; nodes], std::collections::VecDeque::from([(source, 0)]));
        while let Some((node, count)) = queue.pop_front() {
            if hops[node].is_none() {
                hops[node] = Some(count);
                queue.extend(near[node].iter().filter(|&&next| hops[next].is_none()).map(|&next| (next, count + 1)));
            }
        }
        hops
    };
    let all: Vec<Vec<Option<u32>>> = (0..nodes).map(from).collect();
    let apart = all.iter().flatten().flatten().max().map_or(1, |most| most + 1);
    all.iter().map(|row| row.iter().map(|hops| f64::from(hops.unwrap_or(apart))).collect()).collect()
}

/// Places whose distances match the graph's, by stochastic stress descent (Zheng, Pawar and Goodman, 2018).
fn layout(distances: &[Vec<f64>]) -> Vec<[f64; 2]> {
    let nodes = distances.len();
    let mut places: Vec<[f64; 2]> =
        (0..nodes).map(|node| [(node as f64 * 2.4).cos(), (node as f64 * 2.4).sin()]).collect();
    let mut pairs: Vec<(usize, usize)> = (0..nodes).flat_map(|a| (0..a).map(move |b| (a, b))).collect();
    pairs.arrange_by_key(|&(a, b)| ((a * nodes + b) as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15));
    let first_step = distances.iter().flatten().fold(1.0f64, |most, &distance| most.max(distance)).powi(2);
    for round in 0..30 {
        let step = first_step * (0.05 / first_step).powf(f64::from(round) / 29.0);
        for &(a, b) in &pairs {
            let (gap, wanted) = ([0, 1].map(|axis| places[a][axis] - places[b][axis]), distances[a][b]);
            let pull = (step / (wanted * wanted)).min(1.0) * (1.0 - wanted / gap[0].hypot(gap[1]).max(1e-9)) / 2.0;
            places[a] = [0, 1].map(|axis| places[a][axis] - pull * gap[axis]);
            places[b] = [0, 1].map(|axis| places[b][axis] + pull * gap[axis]);
        }
    }
    // Turn the longest direction to lie across the page.
    let centre = [0, 1].map(|axis| places.iter().map(|place| place[axis]).sum::<f64>() / nodes as f64);
    let moment =
        |i: usize, j: usize| places.iter().map(|place| (place[i] - centre[i]) * (place[j] - centre[j])).sum::<f64>();
    let (sin, cos) = ((2.0 * moment(0, 1)).atan2(moment(0, 0) - moment(1, 1)) / 2.0).sin_cos();
    places.iter().map(|[x, y]| [x * cos + y * sin, y * cos - x * sin]).collect()
}

fn network(network: &Network) -> Result<String, fmt::Error> {
    let (operands, mut holders) = (network.inputs().len(), vec![Vec::new(); network.sizes().len()]);
    network
        .inputs()
        .iter()
        .zip(0..)
        .for_each(|(labels, operand)| labels.iter().for_each(|&label| holders[label].push(operand)));
    let mut is_output = vec![false; holders.len()];
    network.output().iter().for_each(|&label| is_output[label] = true);
    let (mut edges, mut dots) = (Vec::new(), Vec::new());
    for (label, holders) in holders.iter().enumerate() {
        match holders[..] {
            [a, b] if a != b && !is_output[label] && operands > LABELLED => edges.push((a, b, label)),
            _ => {
                edges.extend(holders.iter().map(|&operand| (operand, operands + dots.len(), label)));
                dots.push(label);
            }
        }
    }
    if operands + dots.len() > MOST_NODES || edges.len() > 20 * MOST_NODES {
        return Ok(TOO_LARGE.into());
    }
    let mut places = layout(&distances(operands + dots.len(), &edges));
    let ends = |axis: usize| {
        places.iter().fold([f64::MAX, f64::MIN], |[low, high], place| [low.min(place[axis]), high.max(place[axis])])
    };
    let ([left, right], [top, bottom]) = (ends(0), ends(1));
    let scale = ((WIDTH - 120.0) / (right - left)).min(560.0 / (bottom - top)).min(90.0);
    places.iter_mut().for_each(|place| {
        *place = [WIDTH / 2.0 + (place[0] - (left + right) / 2.0) * scale, 30.0 + (place[1] - top) * scale]
    });

    let (mut svg, labelled) = (open(60.0 + (bottom - top) * scale), operands <= LABELLED && dots.len() <= 3 * LABELLED);
    let about = |label: usize| format!("{} = {}", escape(&network.names()[label]), network.sizes()[label]);
    let radius = if labelled { 12.0 } else { (scale / 4.0).clamp(1.5, 6.0) };
    for &(a, b, label) in &edges {
        let ([x1, y1], [x2, y2], width) =
            (places[a], places[b], 0.5 + radius / 30.0 * (network.sizes()[label].max(1) as f64).log2());
        write!(
            svg,
            r##"<path d="M{x1:.1} {y1:.1}L{x2:.1} {y2:.1}" stroke="#aab" stroke-width="{width:.1}"><title>{}</title></path>"##,
            about(label)
        )?;
    }
    for (node, [x, y]) in places.into_iter().enumerate() {
        let (size, colour, title, text) = match node.checked_sub(operands).map(|dot| dots[dot]) {
            None => {
                (radius, "#0072b2", format!("operand {node}"), format!(r#"y="{:.1}" fill="white">{node}"#, y + 4.5))
            }
            Some(label) => (
                radius / 3.0 + 0.7,
                if is_output[label] { "#e69f00" } else { "#667" },
                about(label),
                format!(r#"y="{:.1}">{}"#, y - 8.0, about(label)),
            ),
        };
        write!(
            svg,
            r#"<circle cx="{x:.1}" cy="{y:.1}" r="{size:.1}" fill="{colour}"><title>{title}</title></circle>"#
        )?;
        if labelled {
            write!(svg, r#"<text x="{x:.1}" {text}</text>"#)?;
        }
    }
    Ok(svg + "</svg>")
}

fn tree(plan: &Plan) -> Result<String, fmt::Error> {
    let (operands, steps) = (plan.network().inputs().len(), plan.steps().collect::<Vec<_>>());
    if operands > MOST_LEAVES {
        return Ok(TOO_LARGE.into());
    }
    let (mut places, mut stack, mut seen) =
        (vec![[0.0f64; 2]; operands + steps.len()], vec![operands + steps.len() - 1], 0.0);
    let gap = ((WIDTH - 60.0) / operands as f64).min(140.0);
    while let Some(tensor) = stack.pop() {
        match tensor.checked_sub(operands) {
            Some(step) => stack.extend(steps[step].inputs().iter().rev()),
            None => (places[tensor][0], seen) = (WIDTH / 2.0 + gap * (seen - (operands - 1) as f64 / 2.0), seen + 1.0),
        }
    }
    for step in &steps {
        let below: Vec<[f64; 2]> = step.inputs().iter().map(|&input| places[input]).collect();
        places[step.result()] =
            [(below[0][0] + below[below.len() - 1][0]) / 2.0, 1.0 + below[0][1].max(below[below.len() - 1][1])];
    }
    let levels = places[places.len() - 1][1];
    let rise = (460.0 / levels).min(60.0);
    places.iter_mut().for_each(|place| place[1] = 24.0 + (levels - place[1]) * rise);

    let (mut svg, mut discs) = (open(52.0 + levels * rise), Vec::new());
    let costliest = steps.iter().map(|step| step.multiplications().log2()).fold(0.0, f64::max);
    let widest = plan.largest_intermediate().log2().max(1.0);
    for (index, step) in steps.iter().enumerate() {
        let [x, y] = places[step.result()];
        for input in step.inputs() {
            let size = input.checked_sub(operands).map_or(0.0, |made| steps[made].elements().log2().max(0.0) / widest);
            let ([from_x, from_y], width) = (places[input], (0.8 + 4.0 * size * size) * (gap / 6.0).clamp(0.5, 1.0));
            write!(
                svg,
                r##"<path d="M{from_x:.1} {from_y:.1}V{y:.1}H{x:.1}" fill="none" stroke="#99a" stroke-width="{width:.1}"/>"##
            )?;
        }
        let share = ((step.multiplications().log2() - costliest) / 2.0).exp2();
        let (radius, hue) = ((gap / 4.0).clamp(1.0, 4.0) + 11.0 * share, 205.0 + 165.0 * share.sqrt());
        let title = format!("step {index}: {}, {} multiplications", escape(step.equation()), step.multiplications());
        discs.push(format!(r#"<circle cx="{x:.1}" cy="{y:.1}" r="{radius:.1}" fill="hsl({hue:.0} 70% 48% / 85%)"><title>{title}</title></circle>"#));
    }
    for (operand, [x, y]) in places.iter().enumerate().take(operands).filter(|_| operands <= LABELLED) {
        write!(svg, r#"<text x="{x:.1}" y="{:.1}">{operand}</text>"#, y + 16.0)?;
    }
    Ok(svg + &discs.concat() + "</svg>")
}
