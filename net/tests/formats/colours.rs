//! Coloured nets unfold to the net that they mean, or are refused before they grow.

use lsga_net::Colour;

use crate::properties::for_seeds;
use crate::{assert_refused, net, outline, pnml, read, sample};

const LETTER: &str = "<usersort declaration='letter'/>";
const DIGIT: &str = "<finiteintrange start='1' end='3'/>";
const PAIR: &str =
    "<productsort><usersort declaration='letter'/><finiteintrange start='1' end='3'/></productsort>";
const DECLARATIONS: &str = "<namedsort id='letter'><finiteenumeration>\
    <feconstant id='a' name='a'/><feconstant id='b' name='b'/><feconstant id='c' name='c'/></finiteenumeration></namedsort>\
    <partition id='sound'><usersort declaration='letter'/>\
    <partitionelement id='vowel' name='vowel'><useroperator declaration='a'/></partitionelement>\
    <partitionelement id='consonant' name='consonant'><useroperator declaration='b'/><useroperator declaration='c'/>\
    </partitionelement></partition>\
    <namedoperator id='last'><parameter/><def><useroperator declaration='c'/></def></namedoperator>\
    <namedoperator id='loop'><def><useroperator declaration='loop'/></def></namedoperator>\
    <variabledecl id='x'><usersort declaration='letter'/></variabledecl>\
    <variabledecl id='y'><usersort declaration='letter'/></variabledecl>\
    <variabledecl id='n'><finiteintrange start='1' end='3'/></variabledecl>\
    <variabledecl id='i'><finiteintrange start='1' end='5000'/></variabledecl>\
    <variabledecl id='j'><finiteintrange start='1' end='5000'/></variabledecl>\
    <variabledecl id='k'><finiteintrange start='1' end='5000'/></variabledecl>";

/// A term from prefix notation, as in `(add x (successor x))`. `*` is all letters, and `#2` a digit.
fn term(text: &str) -> String {
    let mut xml = String::new();
    let mut open = Vec::new();
    for word in text.replace(')', " ) ").split_whitespace() {
        if word != ")" && !open.is_empty() {
            xml += "<subterm>";
        }
        if let Some(operator) = word.strip_prefix('(') {
            xml += &format!("<{operator}>");
            open.push(operator.to_owned());
            continue;
        }
        xml += &match word {
            ")" => format!("</{}>", open.pop().unwrap()),
            "*" => format!("<all>{LETTER}</all>"),
            "x" | "y" | "n" | "i" | "j" | "k" => format!("<variable refvariable='{word}'/>"),
            _ if word.starts_with('#') => {
                format!("<finiteintrangeconstant value='{}'>{DIGIT}</finiteintrangeconstant>", &word[1..])
            }
            _ if word.parse::<i64>().is_ok() => format!("<numberconstant value='{word}'/>"),
            _ => format!("<useroperator declaration='{word}'/>"),
        };
        if !open.is_empty() {
            xml += "</subterm>";
        }
    }
    xml
}

fn label(name: &str, text: &str) -> String {
    if text.is_empty() {
        String::new()
    } else {
        format!("<{name}><structure>{}</structure></{name}>", term(text))
    }
}

fn place(id: &str, sort: &str, marking: &str) -> String {
    format!(
        "<place id='{id}'><type><structure>{sort}</structure></type>{}</place>",
        label("hlinitialMarking", marking)
    )
}

fn arc(source: &str, target: &str, tokens: &str, kind: &str) -> String {
    format!(
        "<arc source='{source}' target='{target}'>{}<type value='{kind}'/></arc>",
        label("hlinscription", tokens)
    )
}

fn symmetric(guard: &str, parts: &[String]) -> String {
    pnml(&format!(
        "<transition id='t'>{}</transition>{}<declaration><structure><declarations>{DECLARATIONS}</declarations></structure></declaration>",
        label("condition", guard),
        parts.concat()
    ))
}

fn bindings(guard: &str) -> String {
    let read = net(symmetric(guard, &[place("p", LETTER, "a")]));
    read.transitions.iter().map(|transition| &transition.id[1..]).collect()
}

#[test]
fn names_and_bindings_are_readable() {
    let loaded = read(sample("table.pnml")).unwrap();
    let expected = [
        "fork(1)=1 fork(2)=1 fork(3)=1 meals=0",
        "eat(2): fork(2)*1 fork(3)*1 -> meals*2",
        "eat(3): fork(1)*1 fork(3)*1 -> meals*2",
    ];
    assert_eq!(outline(&loaded.net), expected);
    let colour = Colour { label: "eat".into(), binding: vec![("guest".into(), "3".into())] };
    assert_eq!(loaded.net.transitions[1].colour.as_deref(), Some(&colour));
    assert_eq!(loaded.notices, ["the colours were unfolded into 4 places and 2 transitions"]);

    let named = sample("table.pnml").replace(r#"id="eat">"#, r#"id="eat" name="dine" delay="1">"#);
    let transition =
        crate::times::timed(named.replace(r#"name="3""#, r#"name="2""#)).unwrap().net.transitions.remove(1);
    assert_eq!([&transition.id, &transition.label.unwrap()], ["eat(s3)", "dine(s3)"]);
    assert!(transition.timing.is_some() && transition.colour.unwrap().label == "dine");
}

#[test]
fn a_subterm_may_be_missing_or_spare() {
    let standard = sample("table.pnml");
    let bare = standard.replace("<subterm>", "").replace("</subterm>", "");
    let wrapped = standard.replace("<add>", "<subterm><add>").replace("</add>", "</add></subterm>");
    for text in [bare, wrapped] {
        assert_eq!(net(text), net(&standard));
    }
}

#[test]
fn multisets() {
    for (sort, marking, expected) in [
        (LETTER, "(add (numberof 2 *) b)", "p(a)=2 p(b)=3 p(c)=2"),
        (LETTER, "(subtract * a (numberof 5 b))", "p(c)=1"),
        (LETTER, "(scalarproduct (addition 1 2) (numberof 2 a last))", "p(a)=6 p(c)=6"),
        (LETTER, "(add (predecessor a) (numberof (tuple (successor c))))", "p(a)=1 p(c)=1"),
        (LETTER, "(numberof 2 consonant)", "p(b)=2 p(c)=2"),
        (DIGIT, "(add #3 2)", "p(2)=1 p(3)=1"),
        (PAIR, "(add (tuple * #2) (tuple c #1))", "p(a,2)=1 p(b,2)=1 p(c,1)=1 p(c,2)=1"),
        ("<usersort declaration='sound'/>", "(add vowel b c)", "p(vowel)=1 p(consonant)=2"),
        ("<bool/>", "(lessthan a b)", "p(true)=1"),
    ] {
        assert_eq!(outline(&net(symmetric("", &[place("p", sort, marking)])))[0], expected, "{marking}");
    }
}

#[test]
fn guards() {
    for (guard, expected) in [
        ("(lessthan x y)", "(a,b)(a,c)(b,c)"),
        ("(and (greaterthanorequal x b) (not (equality x last)))", "(b)"),
        ("(or (lessthanorequal x a) (greaterthan x b))", "(a)(c)"),
        ("(imply (inequality x a) (equality x c))", "(a)(c)"),
        ("(equality (tuple x n) (tuple b #3))", "(b,3)"),
        ("(equality x consonant)", "(b)(c)"),
        ("(equality (mod (mult n 3) 2) 1)", "(1)(3)"),
        ("(gt (div 6 n) (subtraction 4 2))", "(1)(2)"),
        ("(contains (add a a b) (add x a))", "(a)(b)"),
        ("(equality (cardinalityof (add a b b) x) (cardinality (add a c)))", "(b)"),
        ("(equality a b)", ""),
    ] {
        assert_eq!(bindings(guard), expected, "{guard}");
    }
}

/// A random guard over `x`, `y` and `n`, with its truth under each of their 27 bindings.
fn random_guard(rng: &mut fastrand::Rng, depth: u32) -> (String, Vec<bool>) {
    if depth > 0 {
        let (left, first) = random_guard(rng, depth - 1);
        let (right, second) = random_guard(rng, depth - 1);
        let is_and = rng.u8(..3) > 0;
        let truths = first.iter().zip(second).map(|(&a, b)| if is_and { a && b } else { a || b });
        return (format!("({} {left} {right})", if is_and { "and" } else { "or" }), truths.collect());
    }
    type Atom = (&'static str, fn(u32, u32, u32) -> bool);
    let atoms: [Atom; 6] = [
        ("(inequality x y)", |x, y, _| x != y),
        ("(lessthanorequal y (successor x))", |x, y, _| y <= (x + 1) % 3),
        ("(greaterthan n #1)", |_, _, n| n > 0),
        ("(inequality (predecessor n) #2)", |_, _, n| n != 2),
        ("(equality y consonant)", |_, y, _| y > 0),
        ("(inequality (tuple x n) (tuple y #1))", |x, y, n| x != y || n != 0),
    ];
    let (text, holds) = rng.choice(atoms).unwrap();
    (text.to_owned(), (0..27).map(|all| holds(all / 9, all / 3 % 3, all % 3)).collect())
}

#[test]
fn the_search_finds_the_bindings_that_trying_all_does() {
    for_seeds(200, |rng| {
        let (guard, truths) = random_guard(rng, 2);
        let parts = [place("p", PAIR, ""), arc("t", "p", "(add (tuple x n) (tuple y n))", "normal")];
        let text = symmetric(&guard, &[&parts[..], &[place("q", LETTER, "a")]].concat());
        let found: Vec<_> = net(text).transitions.into_iter().map(|transition| transition.id).collect();
        let letters = ["a", "b", "c"];
        let name = |all: usize| format!("t({},{},{})", letters[all / 9], letters[all / 3 % 3], all % 3 + 1);
        assert_eq!(found, (0..27).filter(|&all| truths[all]).map(name).collect::<Vec<_>>(), "{guard}");
    });
}

#[test]
fn a_place_that_never_gains_a_colour_prunes_bindings() {
    let wide = "<finiteintrange start='1' end='5000'/>";
    let table =
        place("next", &format!("<productsort>{wide}{wide}</productsort>"), "(add (tuple 1 2) (tuple 2 7))");
    let with_output = |tokens| {
        symmetric(
            "",
            &[table.clone(), arc("next", "t", "(tuple i j)", "normal"), arc("t", "next", tokens, "normal")],
        )
    };
    let narrowed = with_output("(tuple i j)").replace("5000", "50");
    assert_eq!(
        outline(&net(narrowed))[1..],
        ["t(1,2): next(1,2)*1 -> next(1,2)*1", "t(2,7): next(2,7)*1 -> next(2,7)*1"]
    );
    assert_eq!(net(with_output("(tuple j i)").replace("5000", "7")).transitions.len(), 49);
}

#[test]
fn inhibitor_and_reset_arcs() {
    let with =
        |arc: String| outline(&net(symmetric("", &[place("p", LETTER, "(add a c)"), arc]))).split_off(1);
    assert_eq!(with(arc("p", "t", "(numberof 2 b)", "inhibitor")), ["t: p(b)<2 ->"]);
    assert_eq!(with(arc("p", "t", "", "inhibitor")), ["t: p(a)<1 p(c)<1 ->"]);
    assert_eq!(with(arc("p", "t", "", "reset")), ["t: p(a)! p(c)! ->"]);
    let tapaal = |weight| {
        format!(
            "<arc source='p' target='t' type='tapnInhibitor' weight='{weight}'>{}</arc>",
            label("hlinscription", "a")
        )
    };
    assert_eq!(with(tapaal(1)), ["t: p(a)<1 p(c)<1 ->"]);
    assert_refused(symmetric("", &[place("p", LETTER, "a"), tapaal(2)]), Some(2), "all colours");
}

#[test]
fn pipes_token_colours_share_a_places_capacity() {
    let loaded = read(sample("pipe.pnml").replace("Default,2", "Default,1,Red,1")).unwrap();
    let expected = [
        "shelf(Default)=1 shelf(Red)=0 shelf_free=2",
        "stock [fill up]: shelf_free*2 -> shelf(Default)*1 shelf(Red)*1",
        "sell: shelf(Default)*1 -> shelf_free*1",
    ];
    assert_eq!(outline(&loaded.net), expected);
}

#[test]
fn a_net_past_the_limits_is_refused_before_it_is_made() {
    let wide = "<finiteintrange start='1' end='5000'/>";
    let cube = format!("<productsort>{wide}{wide}{wide}</productsort>");
    let bindings = symmetric("", &[place("p", &cube, ""), arc("t", "p", "(tuple i j k)", "normal")]);
    assert_refused(bindings, Some(2), "transition `t` takes the net past the limit of 1000000 transitions");
    let tokens =
        symmetric("", &[place("p", &cube, "*")]).replace(&format!("<all>{LETTER}"), &format!("<all>{cube}"));
    assert_refused(tokens, Some(2), "place `p` takes the net past the limit of 1000000 places");
    let huge = format!("<productsort>{cube}{cube}</productsort>");
    assert_refused(symmetric("", &[place("p", &huge, "")]), Some(2), "too many to count");
}

#[test]
fn what_has_no_unfolding_is_refused() {
    for (sort, marking, words) in [
        ("<integer/>", "", "only finite sorts"),
        ("<usersort declaration='leter'/>", "", "did you mean `letter`?"),
        (LETTER, "x", "has a variable"),
        (LETTER, "z", "no colour `z`"),
        (LETTER, "#1", "not of the sort"),
        (LETTER, "loop", "circular"),
        (LETTER, "(numberof -1 a)", "negative"),
        (LETTER, "(numberof (div 1 0) a)", "divides by zero"),
        (LETTER, "(numberof 4611686018427387904 (add a a))", "too large"),
        (LETTER, "(stringconcatenation a b)", "<stringconcatenation>"),
        (LETTER, "(successor a b)", "needs 1"),
        (DIGIT, "#4", "outside its range"),
    ] {
        assert_refused(symmetric("", &[place("p", sort, marking)]), Some(2), words);
    }
    assert_refused(
        symmetric("", &[place("p", LETTER, ""), arc("p", "t", "", "normal")]),
        Some(2),
        "not given",
    );
    assert_refused(symmetric("(equality x n)", &[place("p", LETTER, "")]), Some(2), "different sorts");
}
