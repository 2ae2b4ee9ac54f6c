//! Writes a scene as SVG.

use std::io::{self, Write};

use super::scene::{RADIUS, Rect, Scene, distance};
use super::sketch::{
    FRAME_FILL, FRAME_INK, HIGHLIGHT_FILL, HIGHLIGHT_INK, Head, INK, LINE_HEIGHT, Link, Node, Shape, Sketch,
    TRANSITION_FILL, text_width,
};
use crate::net::{Point, Tokens};
use crate::text::{printable, xml_escape};

const ARC_INK: &str = "#64748b";
/// For arcs between frames, along which tokens travel as messages.
const REMOTE_INK: &str = "#2563eb";
const MARGIN: f32 = 16.0;
const CORNER_RADIUS: f32 = 22.0;

pub fn write(sketch: &Sketch, scene: &Scene, out: &mut dyn Write) -> io::Result<()> {
    let Rect { corner: Point { x, y }, width, height } = bounds(sketch, scene);
    let size = format!(r#"width="{width:.0}" height="{height:.0}""#);
    writeln!(
        out,
        r#"<svg xmlns="http://www.w3.org/2000/svg" {size} viewBox="{x:.0} {y:.0} {width:.0} {height:.0}""#
    )?;
    writeln!(
        out,
        r#" font-family="Helvetica, Arial, sans-serif" font-size="12" text-anchor="middle" fill="{INK}">"#
    )?;
    writeln!(out, "<title>{}</title>\n<defs>", text(sketch.title))?;
    for ink in [ARC_INK, REMOTE_INK, HIGHLIGHT_INK] {
        write!(
            out,
            r#"<marker id="head{}" viewBox="0 0 10 8" refX="9" refY="4" markerWidth="9""#,
            &ink[1..]
        )?;
        write!(out, r#" markerHeight="8" markerUnits="userSpaceOnUse" orient="auto-start-reverse">"#)?;
        writeln!(out, r#"<path d="M0 0L10 4L0 8z" fill="{ink}"/></marker>"#)?;
    }
    write_special_heads(sketch, out)?;
    writeln!(out, "</defs>\n<rect x=\"{x:.0}\" y=\"{y:.0}\" {size} fill=\"white\"/>")?;
    for (title, &Rect { corner: Point { x, y }, width, height }) in
        sketch.frame_titles.iter().zip(&scene.frames)
    {
        write!(
            out,
            r#"<g class="frame"><rect x="{x:.1}" y="{y:.1}" width="{width:.1}" height="{height:.1}""#
        )?;
        write!(out, r#" rx="8" fill="{FRAME_FILL}" stroke="{FRAME_INK}"/>"#)?;
        let x = x + 10.0;
        let y = y + 18.0;
        writeln!(
            out,
            r#"<text x="{x:.1}" y="{y:.1}" text-anchor="start" font-weight="bold">{}</text></g>"#,
            text(title)
        )?;
    }
    for (link, bends) in sketch.links.iter().zip(&scene.bends) {
        write_link(sketch, scene, link, bends, out)?;
    }
    for (node, &centre) in sketch.nodes.iter().zip(&scene.centres) {
        write_node(node, centre, out)?;
    }
    writeln!(out, "</svg>")
}

/// The heads of inhibitor and reset arcs, if there are any.
fn write_special_heads(sketch: &Sketch, out: &mut dyn Write) -> io::Result<()> {
    if sketch.links.iter().all(|link| link.head == Head::Arrow) {
        return Ok(());
    }
    for ink in [ARC_INK, REMOTE_INK, HIGHLIGHT_INK] {
        let circle =
            format!(r#"<circle cx="13" cy="5" r="4" fill="white" stroke="{ink}" stroke-width="1.4"/>"#);
        let double = format!(r#"<path d="M0 1L9 5L0 9zM9 1L18 5L9 9z" fill="{ink}"/>"#);
        for (name, shape) in [("inhibitor", circle), ("reset", double)] {
            write!(
                out,
                r#"<marker id="{name}{}" refX="17" refY="5" markerWidth="18" markerHeight="10""#,
                &ink[1..]
            )?;
            writeln!(out, r#" markerUnits="userSpaceOnUse" orient="auto">{shape}</marker>"#)?;
        }
    }
    Ok(())
}

fn text(raw: &str) -> String {
    xml_escape(&printable(raw)).into_owned()
}

fn bounds(sketch: &Sketch, scene: &Scene) -> Rect {
    let nodes = sketch.nodes.iter().zip(&scene.centres).flat_map(|(node, &Point { x, y })| {
        if node.is_group() {
            let (w, h) = node.half_size();
            return [Point { x: x - w, y: y - h }, Point { x: x + w, y: y + h }];
        }
        let reach = RADIUS.max(text_width(&node.caption()) / 2.0);
        [Point { x: x - reach, y: y - RADIUS }, Point { x: x + reach, y: y + RADIUS + 18.0 }]
    });
    let far_corner =
        |frame: &Rect| Point { x: frame.corner.x + frame.width, y: frame.corner.y + frame.height };
    let frames = scene.frames.iter().flat_map(|frame| [frame.corner, far_corner(frame)]);
    let points = nodes.chain(frames).chain(scene.bends.iter().flatten().copied());
    let widen = |a: [f32; 4], b: [f32; 4]| [a[0].min(b[0]), a[1].min(b[1]), a[2].max(b[2]), a[3].max(b[3])];
    let [left, top, right, bottom] =
        points.map(|at| [at.x, at.y, at.x, at.y]).reduce(widen).unwrap_or_default();
    let corner = Point { x: left - MARGIN, y: top - MARGIN };
    Rect { corner, width: right - corner.x + MARGIN, height: bottom - corner.y + MARGIN }
}

fn write_node(node: &Node, Point { x, y }: Point, out: &mut dyn Write) -> io::Result<()> {
    let (ink, thickness) = if node.is_highlighted { (HIGHLIGHT_INK, 2.5) } else { (INK, 1.3) };
    let (class, fill) = match node.shape {
        Shape::Place(_) => ("place", "white"),
        Shape::Visible => ("transition", TRANSITION_FILL),
        Shape::Silent => ("transition silent", ink),
        Shape::Group { is_visible } => ("group", if is_visible { TRANSITION_FILL } else { "white" }),
    };
    let fill = if node.is_highlighted && node.shape != Shape::Silent { HIGHLIGHT_FILL } else { fill };
    let paint = format!(r#"fill="{fill}" stroke="{ink}" stroke-width="{thickness}""#);
    let tooltip =
        if node.name == node.id { text(node.id) } else { text(&format!("{} ({})", node.name, node.id)) };
    write!(out, r#"<g class="{class}" transform="translate({x:.1} {y:.1})"><title>{tooltip}</title>"#)?;
    if let Shape::Place(tokens) = node.shape {
        write!(out, r#"<circle r="{RADIUS}" {paint}/>"#)?;
        write_tokens(tokens, out)?;
    } else {
        let (w, h) = node.half_size();
        let rx = if node.is_group() { 8 } else { 2 };
        write!(
            out,
            r#"<rect x="-{w}" y="-{h}" width="{}" height="{}" rx="{rx}" {paint}/>"#,
            2.0 * w,
            2.0 * h
        )?;
    }
    if node.is_group() {
        let lines = node.lines();
        for (index, line) in lines.iter().enumerate() {
            let y = (index as f32 + 0.8 - lines.len() as f32 / 2.0) * LINE_HEIGHT;
            write!(out, r#"<text y="{y:.1}">{}</text>"#, xml_escape(line))?;
        }
        return writeln!(out, "</g>");
    }
    let ink = if node.shape == Shape::Silent && !node.is_highlighted { ARC_INK } else { ink };
    write_caption(&xml_escape(&node.caption()), Point { x: 0.0, y: RADIUS + 13.0 }, ink, out)?;
    writeln!(out, "</g>")
}

/// A pale outline keeps the text legible where an arc passes behind it.
fn write_caption(markup: &str, Point { x, y }: Point, ink: &str, out: &mut dyn Write) -> io::Result<()> {
    write!(
        out,
        r#"<text x="{x:.1}" y="{y:.1}" fill="{ink}" stroke="white" stroke-width="3" stroke-opacity=".8""#
    )?;
    write!(out, r#" stroke-linejoin="round" paint-order="stroke">{markup}</text>"#)
}

fn write_tokens(tokens: Tokens, out: &mut dyn Write) -> io::Result<()> {
    let dots: &[(i8, i8)] = match tokens {
        0 => &[],
        1 => &[(0, 0)],
        2 => &[(-5, 0), (5, 0)],
        3 => &[(0, -5), (-5, 4), (5, 4)],
        _ => {
            let number = if tokens < 100_000 { tokens.to_string() } else { format!("{:.0e}", tokens as f64) };
            let size = (46.0 / number.len() as f32).min(13.0);
            return write!(
                out,
                r#"<text dy=".35em" font-size="{size:.0}" font-weight="bold">{number}</text>"#
            );
        }
    };
    dots.iter().try_for_each(|(x, y)| write!(out, r#"<circle cx="{x}" cy="{y}" r="3.8"/>"#))
}

fn write_link(
    sketch: &Sketch,
    scene: &Scene,
    link: &Link,
    bends: &[Point],
    out: &mut dyn Write,
) -> io::Result<()> {
    let from = &sketch.nodes[link.from];
    let to = &sketch.nodes[link.to];
    let mut points =
        without_straight_bends([&[scene.centres[link.from]], bends, &[scene.centres[link.to]]].concat());
    if link.bow != 0.0 && points.len() == 2 {
        points.insert(1, beside(points[0], points[1], 0.5, link.bow));
    }
    let last = points.len() - 1;
    let start = rim(from, points[0], points[1]);
    let end = rim(to, points[last], points[last - 1]);
    points[0] = start;
    points[last] = end;

    write!(out, r#"<path class="arc" d="M{:.1} {:.1}"#, points[0].x, points[0].y)?;
    for corner in points.windows(3) {
        let at = corner[1];
        let [a, b] =
            [corner[0], corner[2]].map(|end| along(at, end, CORNER_RADIUS.min(distance(at, end) / 2.0)));
        write!(out, "L{:.1} {:.1}Q{:.1} {:.1} {:.1} {:.1}", a.x, a.y, at.x, at.y, b.x, b.y)?;
    }
    let (ink, thickness) = match () {
        () if sketch.is_highlighted(link) => (HIGHLIGHT_INK, 2.2),
        () if from.frame != to.frame => (REMOTE_INK, 1.2),
        () => (ARC_INK, 1.2),
    };
    write!(
        out,
        r#"L{:.1} {:.1}" fill="none" stroke="{ink}" stroke-width="{thickness}""#,
        points[last].x, points[last].y
    )?;
    if link.is_loop {
        write!(out, r#" marker-start="url(#head{})""#, &ink[1..])?;
    }
    let head = match link.head {
        Head::Arrow => "head",
        Head::Circle => "inhibitor",
        Head::DoubleArrow => "reset",
    };
    write!(out, r#" marker-end="url(#{head}{})"/>"#, &ink[1..])?;
    if link.weight > 1 {
        let middle = (last - 1) / 2;
        let at =
            beside(points[middle], points[middle + 1], if last.is_multiple_of(2) { 1.0 } else { 0.5 }, 9.0);
        write_caption(&link.weight.to_string(), Point { y: at.y + 4.0, ..at }, INK, out)?;
    }
    writeln!(out)
}

/// Keeps both ends.
fn without_straight_bends(points: Vec<Point>) -> Vec<Point> {
    let mut kept = vec![points[0]];
    for pair in points[1..].windows(2) {
        let before = kept[kept.len() - 1];
        let at = pair[0];
        let after = pair[1];
        if distance(along(before, after, distance(before, at)), at) > 1.0 && distance(at, after) > 1.0 {
            kept.push(at);
        }
    }
    kept.push(points[points.len() - 1]);
    kept
}

fn along(from: Point, towards: Point, length: f32) -> Point {
    let share = length / distance(from, towards).max(0.01);
    Point { x: from.x + (towards.x - from.x) * share, y: from.y + (towards.y - from.y) * share }
}

/// A point at some share of the way from `a` to `b`, and then to the left.
fn beside(a: Point, b: Point, share: f32, offset: f32) -> Point {
    let at = along(a, b, share * distance(a, b));
    along(at, Point { x: at.x + b.y - a.y, y: at.y - b.x + a.x }, offset)
}

/// Where a line from the centre leaves the shape.
fn rim(node: &Node, centre: Point, towards: Point) -> Point {
    let (w, h) = node.half_size();
    let overshoot = ((towards.x - centre.x).abs() / w).max((towards.y - centre.y).abs() / h);
    let reach = if matches!(node.shape, Shape::Place(_)) {
        RADIUS
    } else {
        distance(centre, towards) / overshoot.max(0.01)
    };
    along(centre, towards, reach + 1.5)
}
