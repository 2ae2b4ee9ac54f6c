//! `lsga convert`: writes a net in another format.

use std::path::{Path, PathBuf};

use clap::ValueEnum;
use lsga_net::draw::Figure;
use lsga_net::format::{self, Format};

use super::exit::{Exit, Failure, Outcome};
use super::files::{NetArgs, print_notices, write_output};
use super::outputs::{format_by_extension, protect, unknown_format};

#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    net: NetArgs,
    /// The format to write [default: by the output's extension, or pnml on standard output]
    #[arg(long, value_enum, ignore_case = true)]
    format: Option<Target>,
    /// Write to this file instead of standard output
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
enum Target {
    /// Standard PNML, with labels and coordinates
    #[value(alias = "xml")]
    Pnml,
    /// Tina's text format, with labels and inhibitor arcs
    Net,
    /// LoLA's text format, which has no labels
    Lola,
    /// A drawing for Graphviz
    #[value(alias = "gv")]
    Dot,
    /// A drawing for a browser
    Svg,
}

pub fn run(args: Args) -> Outcome {
    let output = args.output.as_deref().filter(|&path| path != Path::new("-"));
    protect(&[Some(&args.net.path)], &[output], None)?;
    let target = match (args.format, output) {
        (Some(target), _) => target,
        (None, Some(path)) => format_by_extension(path)?.ok_or_else(|| unknown_format::<Target>(path))?,
        (None, None) => Target::Pnml,
    };
    let net = args.net.load()?;
    let format = match target {
        Target::Pnml => Format::Pnml,
        Target::Net => Format::Tina,
        Target::Lola => Format::Lola,
        Target::Dot => {
            return write_output(output, |out| Figure::new(&net).write_dot(out)).map(|()| Exit::Yes);
        }
        Target::Svg => {
            return write_output(output, |out| Figure::new(&net).write_svg(out)).map(|()| Exit::Yes);
        }
    };
    format.check(&net).map_err(|error| Failure::new(Exit::BadInput, error.to_string()))?;
    let mut notices = Vec::new();
    write_output(output, |out| {
        notices = format::write(&net, format, out)?;
        Ok(())
    })?;
    print_notices(&notices);
    Ok(Exit::Yes)
}
