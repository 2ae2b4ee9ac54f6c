//! The declarations and terms of PNML's symmetric nets, as ISO/IEC 15909-2 has them and as tools write them.

mod multisets;
mod sorts;
mod terms;

use std::rc::Rc;

use hashbrown::HashMap;

use crate::format::error::{ParseError, Quoted, Result, did_you_mean};
use crate::format::unfold::Variable;
use crate::format::unfold::sorts::{DOT, SortId, Sorts, Value};
use crate::format::xml::Element;

/// Terms and declarations within one another. It also ends one that is defined by itself.
const MAX_DEPTH: usize = 128;
/// Named operators are written out at each use, which could double a term at each level.
const MAX_OPERATORS: usize = 5_000_000;

/// Which part of a partition each colour of its base sort is in.
#[derive(Clone)]
struct Partition {
    base: SortId,
    parts: Rc<[Value]>,
}

/// Checks the sorts of a net's labels, and turns them into terms. Declarations come in any order, so each is
/// read when it is first used.
#[derive(Default)]
pub struct Compiler<'a> {
    pub sorts: Sorts,
    /// In the order of their declarations, and of no sort until they are used.
    pub variables: Vec<Variable>,
    sort_declarations: HashMap<&'a str, &'a Element>,
    variable_declarations: HashMap<&'a str, (usize, &'a Element)>,
    operator_declarations: HashMap<&'a str, &'a Element>,
    /// For each constant, its enumeration or partition, and its position there.
    constants: HashMap<&'a str, (&'a Element, Value)>,
    /// By the address of the element that defines it.
    known_sorts: HashMap<*const Element, SortId>,
    partitions: HashMap<SortId, Partition>,
    depth: usize,
    operators: usize,
}

impl<'a> Compiler<'a> {
    /// Takes a net's `<declaration>` labels.
    pub fn new(declarations: &'a [Element]) -> Result<Self> {
        let mut compiler = Self::default();
        for declaration in declarations {
            compiler.declare(declaration)?;
        }
        Ok(compiler)
    }

    fn declare(&mut self, element: &'a Element) -> Result<()> {
        let name = element.name().to_ascii_lowercase();
        let id = element.attribute("id").unwrap_or_default();
        let is_repeated = match name.as_str() {
            "namedsort" | "partition" | "arbitrarysort" => {
                self.sort_declarations.insert(id, element).is_some()
            }
            "namedoperator" => self.operator_declarations.insert(id, element).is_some(),
            "variabledecl" => {
                let declared = self.variable_declarations.insert(id, (self.variables.len(), element));
                let name = element.attribute("name").filter(|name| !name.is_empty()).unwrap_or(id);
                self.variables.push(Variable { name: name.to_owned(), sort: DOT });
                declared.is_some()
            }
            _ => false,
        };
        if is_repeated {
            return Err(ParseError::duplicate(element.line, &name, id));
        }
        for (position, constant) in (0..).zip(constants_of(element)) {
            let id = constant.required("id")?;
            if self.constants.insert(id, (element, position)).is_some() {
                return Err(ParseError::duplicate(constant.line, "colour", id));
            }
        }
        element.children.iter().try_for_each(|child| self.declare(child))
    }

    /// Runs one step of a recursion, within the limits.
    fn nested<T>(&mut self, element: &Element, step: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.operators += 1;
        let problem = if self.depth == MAX_DEPTH {
            format!("is circular, or nested deeper than the limit of {MAX_DEPTH}")
        } else if self.operators > MAX_OPERATORS {
            format!("takes the net past the limit of {MAX_OPERATORS} operators")
        } else {
            self.depth += 1;
            let result = step(self);
            self.depth -= 1;
            return result;
        };
        Err(ParseError::at(element.line, format!("this <{}> {problem}", element.name())))
    }
}

fn constants_of(sort: &Element) -> impl Iterator<Item = &Element> {
    sort.children.iter().filter(|child| child.is("feconstant") || child.is("partitionelement"))
}

/// What a label means. Its `<text>` is only for people, and each editor has its own syntax for it.
fn structure(label: &Element) -> Result<&Element> {
    let Some(structure) = label.child("structure").filter(|structure| !structure.children.is_empty()) else {
        let evidence = format!("this <{}> has no <structure> to say what it means", label.name());
        return Err(ParseError::coloured(label.line, evidence));
    };
    exactly(structure).map(|[term]| term)
}

/// The standard wraps each in one `<subterm>`. Real files also have none, or more.
fn operands(operator: &Element) -> Vec<&Element> {
    let unwrapped = |child| if Element::is(child, "subterm") { operands(child) } else { vec![child] };
    operator.children.iter().flat_map(unwrapped).collect()
}

fn exactly<const N: usize>(operator: &Element) -> Result<[&Element; N]> {
    operands(operator).try_into().map_err(|found: Vec<_>| {
        let cause = format!("this <{}> has {} subterms, and needs {N}", operator.name(), found.len());
        ParseError::at(operator.line, cause)
    })
}

fn only_child(element: &Element) -> Result<&Element> {
    let missing = || ParseError::at(element.line, format!("this <{}> is empty", element.name()));
    element.children.first().ok_or_else(missing)
}

fn integer(element: &Element, attribute: &str) -> Result<Value> {
    let text = element.required(attribute)?;
    text.parse().map_err(|_| {
        let cause = format!(
            "the `{attribute}` of this <{}> is {}, not a 64-bit integer",
            element.name(),
            Quoted(text)
        );
        ParseError::at(element.line, cause)
    })
}

fn undeclared<'k>(
    element: &Element,
    kind: &str,
    id: &str,
    known: impl Iterator<Item = &'k str>,
) -> ParseError {
    // Sorted, so that the hint does not depend on the order of a hash table.
    let mut known: Vec<_> = known.collect();
    known.sort_unstable();
    ParseError::at(element.line, format!("no {kind} {} is declared{}", Quoted(id), did_you_mean(id, known)))
}

fn wrong_sort(element: &Element) -> ParseError {
    ParseError::at(element.line, format!("this <{}> is not of the sort that is needed here", element.name()))
}
