use super::*;

fn evaluate(source: &str, json: &str) -> Result<bool, String> {
    let guard = Guard::compile(source).unwrap_or_else(|error| panic!("{source}: {error}"));
    guard.allows(&Data::parse(json).unwrap(), &CaseKey::new("order-7").unwrap())
}

#[test]
fn guards_read_the_data_and_the_key() {
    let json = r#"{"n":3,"big":18446744073709551615,"huge":1e400,"price":0.1,"text":"a\"é","none":null,
        "items":[{"q":1},{"q":2}],"a b":true}"#;
    let truths = [
        "data.n + 1 == 4 && data.n > 2.5 && double(data.n) * 1.5 == 4.5",
        "type(data.big) == uint && data.big > data.n && data.huge > 1e300 && data.price == 0.1",
        "data.text == 'a\"é' && data.none == null && data['a b'] && data.items[1].q == 2",
        "case.startsWith('order') && case.matches('^o.*[0-9]$') && !matches(case, 'x')",
        "has(data.n) && !has(data.m) && 'price' in data && data.?m.orValue(1) == 1",
        "data.items.all(x, x.q > 0) && data.items.map(x, x.q * 2).filter(q, q > 2) == [4]",
        "data.items.exists(data, data.q == 2) && data.items.exists_one(x, has(x.q) && x.q == 1)",
        "size(data) == 8 && data.exists(name, name == 'none') && data['no' + 'ne'] == null",
        "data.?n.optMap(n, n + 1) == optional.of(4) && {'k': data.n}.k == 3",
    ];
    for source in truths {
        assert_eq!(evaluate(source, json), Ok(true), "{source}");
        assert_eq!(evaluate(&format!("!({source})"), json), Ok(false), "{source}");
    }
}

#[test]
fn only_the_named_fields_are_parsed() {
    let fields = |source| Guard::compile(source).unwrap().fields.map(Vec::from_iter);
    assert_eq!(fields("data.a.z > data['b'] || has(data.c) || 'd' in data").unwrap(), ["a", "b", "c", "d"]);
    assert_eq!(fields("data.a > size(data) && data.b"), None);
}

#[test]
fn an_error_is_never_false_and_quotes_no_data() {
    let cases = [
        ("data.n * 1.19 > 1.0", "double(n)"),
        ("1.19 + data.n > 1.0", "double(n)"),
        ("data.total > 1", "has(data.total)"),
        ("data.m.x.y > 1", "has(data.m.x)"),
        ("data.s > 1", "int(s)"),
        ("data.s", "string, not bool"),
        ("data.m[data.s]", "missing"),
        ("int(data.s) > 1", "`int`"),
        ("data.n / 0 > 1", "zero"),
        ("data.n.matches('a')", "`matches`"),
    ];
    for (source, expected) in cases {
        let error = evaluate(source, r#"{"n":3,"s":"secret","m":{}}"#).unwrap_err();
        assert!(error.contains(expected) && !error.contains("secret"), "{source}: {error}");
    }
}

#[test]
fn mistakes_are_found_at_load() {
    let cases = [
        ("dta.n > 1", "did you mean `data`"),
        ("total > 1", "`data.total`"),
        ("case.startswith('a')", "did you mean `startsWith`"),
        ("false && frobnicate(1)", "no function `frobnicate`"),
        ("contains(case, 'a')", "x.contains("),
        ("[1].all(x, true) && x > 1", "no variable `x`"),
        ("data.n >", "not valid CEL"),
        ("", "not valid CEL"),
        ("case.matches('(')", "unclosed group"),
        ("case.matches(data.p)", "in quotes"),
        ("Order{a: 1} == 1", "message"),
    ];
    for (source, expected) in cases {
        let error = Guard::compile(source).unwrap_err().to_string();
        assert!(error.contains(expected), "{source}: {error}");
    }
}

#[test]
fn every_listed_function_exists() {
    let functions = prepare::FUNCTIONS.map(|name| format!("{name}(1)"));
    for source in functions.into_iter().chain(prepare::METHODS.map(|name| format!("1.{name}()"))) {
        let result = ENVIRONMENT.compile(&source).unwrap().execute(&Context::default());
        assert!(!matches!(result, Err(cel::ExecutionError::UndeclaredReference(_))), "{source}");
    }
}

/// A test's thread has a stack of 2 MiB.
#[test]
fn no_guard_overflows_the_stack() {
    let nested = |open: &str, close: &str, n| format!("{}1{}", open.repeat(n), close.repeat(n));
    let shapes = [("(", ")"), ("[", "]"), ("", "+1"), ("", ".a"), ("", "[0]"), ("1?1:", ""), ("int(", ")")];
    for (open, close) in shapes {
        let source = nested(open, close, (MOST_GUARD_BYTES - 1) / (open.len() + close.len()));
        assert_eq!(Guard::compile(&source).unwrap_err(), GuardError::TooDeep, "{open}{close}");
    }
    assert_eq!(Guard::compile(&nested("", "+1", 2048)).unwrap_err(), GuardError::TooLong(4097));
    assert_eq!(evaluate(&format!("{} > 0", nested("", "+1", MOST_DEPTH - 2)), "{}"), Ok(true));
    assert_eq!(evaluate(&format!("{} > 0", nested("data.a[", "]", 30)), r#"{"a":[1,1]}"#), Ok(true));
    let deep = format!("{{\"a\":{}}}", nested("[", "]", crate::case::MOST_DATA_DEPTH - 1));
    assert_eq!(evaluate("data == data", &deep), Ok(true));
}

#[test]
fn work_and_memory_are_bounded() {
    let json = format!("{{\"a\":{:?},\"s\":\"{}\"}}", Vec::from_iter(0..20_000), "x".repeat(1 << 20));
    assert_eq!(evaluate("data.a.all(x, x < size(data.a) && data.a[x] == x)", &json), Ok(true));
    let doubling = format!("size([data.s]{}) > 0", ".map(s, s + s)".repeat(25));
    let costly = [
        "data.a.all(x, data.a.all(y, data.a.all(z, true))) || true",
        "data.a.all(x, x in data.a)",
        "size(data.a.map(x, data.s)) > 0",
        &doubling,
    ];
    for source in costly {
        assert!(evaluate(source, &json).unwrap_err().contains("steps"), "{source}");
    }
}

/// A release build aborts on a panic, so none may hide in the parser or the interpreter.
#[test]
fn mutated_guards_never_panic() {
    let seeds = [
        "data . a . all ( x , x > 0 && x in [ 1 , 2 ] ) ? data . s . matches ( 'é' ) : has ( data . m . k )",
        "{ 'k' : - data . n % -1 } [ ? 'k' ] . orValue ( 1u ) == size ( string ( b'\\xff' ) + case )",
        "data . a . map ( x , data . a [ x ] / x ) [ 0 ] < int ( 1e99 ) || ! . data .? n . hasValue ( )",
    ];
    let mut words: Vec<&str> = seeds.iter().flat_map(|seed| seed.split(' ')).collect();
    words.extend([
        "", "'", "\"\"\"", "\\", "é", "`", "0x", "r'", "'\\u12'", "'\\400'", "//", "\n", "optional",
    ]);
    let data = Data::parse(r#"{"a":[0,-1,9],"s":"é","m":{},"n":-9223372036854775808}"#).unwrap();
    let mut random = fastrand::Rng::with_seed(1);
    let mut evaluated = 0;
    for round in 0..3000 {
        let mut source: Vec<&str> = seeds[round % seeds.len()].split(' ').collect();
        for _ in 0..random.usize(1..3) {
            let position = random.usize(..source.len());
            source[position] = words[random.usize(..words.len())];
        }
        let source = source.join(" ").replace(". data", ["data", ".data"][round % 2]);
        match Guard::compile(&source) {
            Ok(guard) => {
                _ = guard.allows(&data, &CaseKey::new("k").unwrap());
                evaluated += 1;
            }
            Err(error) => assert!(!matches!(error, GuardError::Thread(_)), "{source}: {error}"),
        }
    }
    assert!(evaluated > 100, "{evaluated}");
}
