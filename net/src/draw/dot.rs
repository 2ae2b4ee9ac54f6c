//! Writes a sketch in Graphviz's DOT language.

use std::io::{self, Write};

use super::scene::editor_centres;
use super::sketch::{
    FRAME_FILL, FRAME_INK, HIGHLIGHT_FILL, HIGHLIGHT_INK, Head, INK, Node, Shape, Sketch, TRANSITION_FILL,
};
use crate::text::printable;

pub fn write(sketch: &Sketch, out: &mut dyn Write) -> io::Result<()> {
    let centres = sketch.frame_titles.is_empty().then(|| editor_centres(sketch)).flatten();
    writeln!(out, "digraph {} {{", quoted(sketch.title))?;
    // Only neato keeps given positions.
    let placing = if centres.is_some() { "layout=neato, inputscale=72" } else { "rankdir=LR, nodesep=0.4" };
    writeln!(out, "  graph [{placing}, fontname=Helvetica, fontsize=12, labeljust=l];")?;
    writeln!(
        out,
        "  node [fontname=Helvetica, fontsize=11, style=filled, color=\"{INK}\", width=0.4, height=0.4, margin=0.05];"
    )?;
    writeln!(out, "  edge [fontname=Helvetica, fontsize=11, arrowsize=0.7, color=\"{INK}\"];")?;
    for (index, members) in sketch.members().into_iter().enumerate() {
        let title = sketch.frame_titles.get(index);
        if let Some(title) = title {
            writeln!(out, "  subgraph cluster_{index} {{")?;
            let label = quoted(title);
            writeln!(
                out,
                "    graph [label={label}, style=rounded, color=\"{FRAME_INK}\", bgcolor=\"{FRAME_FILL}\"];"
            )?;
        }
        for node in members {
            write!(
                out,
                "{}n{node} [{}",
                if title.is_some() { "    " } else { "  " },
                attributes(&sketch.nodes[node])
            )?;
            if let Some(centres) = &centres {
                write!(out, ", pos=\"{:.1},{:.1}!\"", centres[node].x, -centres[node].y)?;
            }
            writeln!(out, "];")?;
        }
        if title.is_some() {
            writeln!(out, "  }}")?;
        }
    }
    for link in &sketch.links {
        let attributes = [
            (link.weight > 1).then(|| format!("label=\"{}\"", link.weight)),
            link.is_loop.then(|| "dir=both".to_owned()),
            (link.head == Head::Circle).then(|| "arrowhead=odot".to_owned()),
            (link.head == Head::DoubleArrow).then(|| "arrowhead=normalnormal".to_owned()),
            sketch.is_highlighted(link).then(highlight),
        ];
        match attributes.into_iter().flatten().collect::<Vec<_>>().join(", ").as_str() {
            "" => writeln!(out, "  n{} -> n{};", link.from, link.to)?,
            attributes => writeln!(out, "  n{} -> n{} [{attributes}];", link.from, link.to)?,
        }
    }
    writeln!(out, "}}")
}

fn attributes(node: &Node) -> String {
    let name = quoted(node.name);
    let (shape, fill) = match node.shape {
        Shape::Place(0) => (format!("shape=ellipse, label={name}"), "white"),
        Shape::Place(1) => (format!(r#"shape=ellipse, label={name} + "\n●""#), "white"),
        Shape::Place(tokens) => (format!(r#"shape=ellipse, label={name} + "\n{tokens} ●""#), "white"),
        Shape::Visible => (format!("shape=box, label={name}"), TRANSITION_FILL),
        Shape::Silent => (format!("shape=box, width=0.14, label=\"\", xlabel={name}"), INK),
        Shape::Group { is_visible } => {
            let lines: Vec<String> = node.lines().iter().map(|line| quoted(line)).collect();
            let label = lines.join(r#" + "\n" + "#);
            let label = if label.is_empty() { name } else { label };
            let fill = if is_visible { TRANSITION_FILL } else { "white" };
            (format!("shape=box, style=\"rounded,filled\", label={label}"), fill)
        }
    };
    let fill = if node.is_highlighted && node.shape != Shape::Silent { HIGHLIGHT_FILL } else { fill };
    let border = if node.is_highlighted { format!(", {}", highlight()) } else { String::new() };
    format!("{shape}, fillcolor=\"{fill}\", tooltip={}{border}", quoted(node.id))
}

fn highlight() -> String {
    format!("color=\"{HIGHLIGHT_INK}\", penwidth=2.5")
}

/// Inside quotes Graphviz still reads `\` as an escape and `&` as the start of an entity.
fn quoted(text: &str) -> String {
    format!("\"{}\"", printable(text).replace('\\', r"\\").replace('"', "\\\"").replace('&', "&amp;"))
}
