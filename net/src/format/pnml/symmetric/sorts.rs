//! Sorts, and the constants and variables that belong to them.

use hashbrown::HashSet;

use super::{Compiler, Partition, constants_of, integer, only_child, structure, undeclared, wrong_sort};
use crate::format::error::{ParseError, Quoted, Result};
use crate::format::unfold::sorts::{BOOL, DOT, SortId, Value};
use crate::format::unfold::terms::Term;
use crate::format::xml::Element;

impl<'a> Compiler<'a> {
    /// The sort in a place's `<type>`.
    pub fn place_sort(&mut self, label: &'a Element) -> Result<SortId> {
        self.sort(structure(label)?)
    }

    /// A finite sort.
    pub(super) fn sort(&mut self, element: &'a Element) -> Result<SortId> {
        if let Some(&known) = self.known_sorts.get(&std::ptr::from_ref(element)) {
            return Ok(known);
        }
        let sort = self.nested(element, |compiler| compiler.new_sort(element))?;
        self.known_sorts.insert(element, sort);
        Ok(sort)
    }

    fn new_sort(&mut self, element: &'a Element) -> Result<SortId> {
        let uncountable = || {
            ParseError::at(
                element.line,
                format!("this <{}> has no colours, or too many to count", element.name()),
            )
        };
        match element.name().to_ascii_lowercase().as_str() {
            "dot" => Ok(DOT),
            "bool" => Ok(BOOL),
            "usersort" => self.declared_sort(element, "declaration"),
            "namedsort" => self.sort(only_child(element)?),
            "finiteenumeration" | "cyclicenumeration" => self.enumeration(element).ok_or_else(uncountable),
            "partition" => {
                let sort = self.enumeration(element).ok_or_else(uncountable)?;
                let partition = self.partition(element)?;
                self.partitions.insert(sort, partition);
                Ok(sort)
            }
            "finiteintrange" => {
                self.sorts.range(integer(element, "start")?, integer(element, "end")?).ok_or_else(uncountable)
            }
            "productsort" => {
                let factors =
                    element.children.iter().map(|factor| self.sort(factor)).collect::<Result<Vec<_>>>()?;
                self.sorts.product(&factors).ok_or_else(uncountable)
            }
            _ => {
                let what = format!("this is a coloured net with the sort <{}>", element.name());
                let remedy = "only finite sorts unfold: enumerations, ranges, booleans and their products";
                Err(ParseError::at(element.line, format!("{what}; {remedy}")))
            }
        }
    }

    pub(super) fn declared_sort(&mut self, user: &Element, attribute: &str) -> Result<SortId> {
        let id = user.required(attribute)?;
        match self.sort_declarations.get(id) {
            Some(&declaration) => self.sort(declaration),
            // TAPAAL does not always declare it.
            None if id == "dot" => Ok(DOT),
            None => Err(undeclared(user, "sort", id, self.sort_declarations.keys().copied())),
        }
    }

    /// Colours go by their names, unless those do not tell them apart: TAPAAL gives all the name of their sort.
    fn enumeration(&mut self, element: &Element) -> Option<SortId> {
        constants_of(element).next()?;
        let all =
            |key| constants_of(element).map(move |constant| constant.attribute(key).unwrap_or_default());
        let mut seen = HashSet::new();
        let key = if all("name").all(|name| !name.is_empty() && seen.insert(name)) { "name" } else { "id" };
        Some(self.sorts.enumeration(all(key).map(str::to_owned).collect()))
    }

    fn partition(&mut self, element: &'a Element) -> Result<Partition> {
        let base = self.sort(only_child(element)?)?;
        let size = self.sorts.size(base) as usize;
        let mut members = Vec::new();
        for (part, declaration) in (0..).zip(constants_of(element)) {
            for member in &declaration.children {
                match self.term(member)? {
                    (Term::Constant(colour), sort) if sort == base => members.push((colour, part)),
                    _ => return Err(wrong_sort(member)),
                }
            }
        }
        members.sort_unstable();
        if members.len() != size || (0..).zip(&members).any(|(colour, member)| member.0 != colour) {
            let id = Quoted(element.attribute("id").unwrap_or_default());
            return Err(ParseError::at(
                element.line,
                format!("the partition {id} must hold each colour exactly once"),
            ));
        }
        Ok(Partition { base, parts: members.into_iter().map(|(_, part)| part).collect() })
    }

    /// The constant that a `<useroperator>` names.
    pub(super) fn constant(&mut self, user: &Element) -> Result<(Value, SortId)> {
        let id = user.required("declaration")?;
        match self.constants.get(id) {
            Some(&(sort, position)) => Ok((position, self.sort(sort)?)),
            None if id == "dot" => Ok((0, DOT)),
            None => Err(undeclared(user, "colour", id, self.constants.keys().copied())),
        }
    }

    /// The term that a `<useroperator>` stands for, if it names no constant.
    pub(super) fn definition(&self, user: &Element) -> Result<Option<&'a Element>> {
        let id = user.required("declaration")?;
        let Some(&operator) = self.operator_declarations.get(id) else { return Ok(None) };
        if operator.child("parameter").is_some_and(|parameters| !parameters.children.is_empty()) {
            return Err(ParseError::unsupported(
                user.line,
                format!("the operator {} has parameters", Quoted(id)),
            ));
        }
        only_child(operator.child("def").ok_or_else(|| wrong_sort(operator))?).map(Some)
    }

    pub(super) fn variable(&mut self, user: &Element) -> Result<(Term, SortId)> {
        let id = user.required("refvariable")?;
        let Some(&(index, declaration)) = self.variable_declarations.get(id) else {
            return Err(undeclared(user, "variable", id, self.variable_declarations.keys().copied()));
        };
        let sort = self.sort(only_child(declaration)?)?;
        self.variables[index].sort = sort;
        Ok((Term::Variable(index), sort))
    }
}
