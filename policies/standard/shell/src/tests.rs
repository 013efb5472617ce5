use super::*;

fn rows(line: &str) -> Vec<String> {
    let rows = command(line.into()).unwrap_or_else(|error| panic!("{line}: {error}"));
    rows.into_iter().map(|(program, args)| [vec![program], args].concat().join("|")).collect()
}

/// The lines of a file under `lines/`, in which `⏎` stands for a line break.
fn lines(file: &str) -> impl Iterator<Item = String> {
    file.lines().filter(|line| !line.is_empty()).map(|line| line.replace('⏎', "\n"))
}

fn check_all(file: &str, is_right: impl Fn(&Result<Rc<Reading>>) -> bool) {
    let describe = |line: String| format!("{line:?}: {:?}, {:?}", command(line.clone()), opaque(line.clone()).reason);
    let wrong: Vec<_> = lines(file).filter(|line| !is_right(&read(line.clone()))).map(describe).collect();
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

fn runs_rm(reading: &Reading) -> bool {
    reading.commands.iter().any(|(program, _)| program == "rm")
}

#[test]
fn a_program_is_found_wherever_it_is() {
    check_all(include_str!("../lines/runs-rm.txt"), |reading| {
        reading.as_ref().is_ok_and(|reading| runs_rm(reading) && reading.opaque.is_none())
    });
}

#[test]
fn ordinary_lines_are_clear_and_text_is_not_taken_for_a_command() {
    check_all(include_str!("../lines/ordinary.txt"), |reading| {
        reading.as_ref().is_ok_and(|reading| !runs_rm(reading) && reading.opaque.is_none())
    });
}

#[test]
fn what_depends_on_more_than_the_line_is_opaque() {
    check_all(include_str!("../lines/opaque.txt"), |reading| {
        reading.as_ref().is_ok_and(|reading| reading.opaque.is_some())
    });
}

#[test]
fn what_cannot_be_read_is_opaque_and_an_error() {
    check_all(include_str!("../lines/refused.txt"), Result::is_err);
    let line = || String::from("rm 'x");
    assert!(opaque(line()).holds && !parses(line()).holds);
    assert!(command(line()).is_err() && writes(line()).is_err() && reads(line()).is_err() && sets(line()).is_err());
}

#[test]
fn arguments_lose_their_quotes_and_keep_their_expansions() {
    for (line, expected) in [
        ("cd a && sudo /bin/rm -rf b", &["cd|a", "sudo|/bin/rm|-rf|b", "rm|-rf|b"][..]),
        (r#"a 'b c' "d\"\e" f\ g $'\x41\n\101\u00e9\0z' '' é"#, &["a|b c|d\"\\e|f g|A\nAé||é"]),
        (r#"a "$HOME/x" ${B:-c} ~/d *.e "$(f "g")""#, &["f|g", r#"a|$HOME/x|${B:-c}|~/d|*.e|$(f "g")"#]),
        ("a /{b,c{1..2}} {08..10} {} '{d,e}' x{,.bak} {1..999}", &["a|/b|/c1|/c2|08|09|10|{}|{d,e}|x|x.bak|{1..999}"]),
        ("A=1 b >c 2>&1 d", &["b|d"]),
        ("time -p a b | c", &["time|a|b", "a|b", "c"]),
        ("xargs -n1 a b", &["xargs|-n1|a|b", "a|b"]),
        (r"find . -exec a {} + -ok b {} \;", &["find|.|-exec|a|{}|+|-ok|b|{}|;", "a|{}", "b|{}"]),
        ("env -S'a b' -c", &["env|-Sa b|-c", "a|b|-c"]),
        ("$(a /b/c) d", &["a|/b/c", "$(a /b/c)|d"]),
        ("# nothing", &[]),
    ] {
        assert_eq!(rows(line), expected, "{line}");
    }
}

#[test]
fn redirections_and_assignments_are_given() {
    let line =
        r#"a >b >>"c d" 2>e &>f &>>g >|h <>i >&j 2>&1 >&- 3>&2- <k <<<l > >(m >n) {fd}>o; { p; } >$Q; sh -c 'r >s'"#;
    assert_eq!(writes(line.into()).unwrap(), ["b", "c d", "e", "f", "g", "h", "i", "j", "n", "o", "$Q", "s"]);
    assert_eq!(reads(line.into()).unwrap(), ["i", "k"]);
    assert!(writes("[[ a > b ]]; (( c > d )); echo '>e' $((f>g))".into()).unwrap().is_empty());
    let set = sets("A=1 env B='2 3' x; export C+=$D".into()).unwrap();
    assert_eq!(set.iter().map(|(name, value)| format!("{name}={value}")).collect::<Vec<_>>(), ["A=1", "B=2 3", "C=$D"]);
}

#[test]
fn limits_end_in_an_error() {
    let nested = |open: &str, close: &str| format!("{}a{}", open.repeat(70), close.repeat(70));
    for (line, cause) in [
        (nested("{ ", ";}"), "nested"),
        (nested("${a:-", "}"), "nested"),
        (nested("eval ", ""), "nested"),
        (nested("sudo ", ""), "nested"),
        ("{a,b}".repeat(40), "braces"),
        ("a".repeat(2 << 20), "longer"),
        (format!("eval eval eval eval eval {}", "a".repeat(900_000)), "MiB of code"),
        ("a\0b".into(), "zero byte"),
    ] {
        let error = command(line).unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
}
