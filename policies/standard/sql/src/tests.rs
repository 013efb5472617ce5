use std::collections::BTreeSet;

use super::*;

fn rows_in(dialect: Option<Named>, text: &str) -> Result<String> {
    let rows = statement(&Settings { dialect, ..Settings::default() }, text.into())?;
    let rows: BTreeSet<_> = rows.iter().map(|(verb, table)| format!("{verb} {table}").trim().to_owned()).collect();
    Ok(Vec::from_iter(rows).join(", "))
}

#[test]
fn each_verb_comes_with_each_table() {
    let mut wrong = Vec::new();
    for (text, expected) in [
        ("select 1; DROP TABLE users", "drop users, select"),
        ("", ""),
        ("values (1)", "select"),
        (r#"select * from Public."Users" u join b on true"#, "select b, select public.users, select users"),
        (
            "select (select 1 from a) from (select * from b) c where d in (select e from f)",
            "select a, select b, select f",
        ),
        ("select * from a union table b", "select a, select b"),
        ("with a as (select * from b), c as (select * from a) select * from c", "select b"),
        ("with a as (select * from a) select * from a", "select a"),
        ("with a as (select * from b), b as (select 1) select 1", "select b"),
        ("select * from (with a as (select 1) select * from a) b, a", "select a"),
        ("with recursive a as (select 1 union select * from a) select * from a", "select"),
        ("with a as (delete from b returning *) select * from a", "delete b, select"),
        ("with a as (update b set c = 1 returning *) insert into d select * from a", "insert d, update b"),
        ("with a as (select 1) delete from a", "delete a"),
        ("insert into a select * from b", "insert a, select b"),
        ("insert into a values (1) on conflict do nothing", "insert a"),
        ("insert into a values (1) on conflict (b) do update set c = 1", "insert a, update a"),
        ("replace into a values (1)", "replace a, update a"),
        ("update a set b = (select c from d)", "select d, update a"),
        ("merge into a using (select 1) b on true when matched then delete", "delete a, merge a"),
        ("explain analyze delete from a", "delete a, explain"),
        ("explain query plan select * from a", "explain, select a"),
        ("prepare p as update a set b = 1", "prepare, update a"),
        ("execute p", "execute"),
        ("select * into a from b", "create a, select b"),
        ("create table a as select * from b", "create a, select b"),
        ("create view a as select 1", "create a"),
        ("create index i on a (b)", "create a"),
        ("alter table a drop column b", "alter a"),
        ("drop table if exists a, b", "drop a, drop b"),
        ("truncate a", "truncate a"),
        ("lock tables a write, b read", "lock a, lock b"),
        ("lock table a in share mode", "lock a"),
        ("create table a like b", "create a, create b"),
        ("create table a (like b)", "create a, create b"),
        ("alter table a rename to b", "alter a, alter b"),
        ("comment on table a is 'b'", "comment a"),
        ("comment on column a.b is 'c'", "comment a"),
        ("select * from `a.b.c`", "select a.b.c, select c"),
        ("rename table a to b", "rename a, rename b"),
        ("grant select, delete on a to b", "grant a"),
        ("revoke delete on a from b", "revoke a"),
        ("copy a to program 'b'", "copy a"),
        ("copy (delete from a returning *) to stdout", "copy, delete a"),
        ("begin; call a(); commit", "begin, call, commit"),
        ("show tables; describe a; pragma b; set c = 1", "describe a, pragma, set, show"),
        ("select * from a for update", "select a"),
        ("select 'drop table a; b' from c -- ; delete from d", "select c"),
        ("select /* drop; */ `update`, `a b` from `c` limit 1, 2", "select c"),
        ("select top 1 [delete] from [dbo].[a]", "select a, select dbo.a"),
        ("select a #>> '{b}', c::int, d[1] from e where f = $1 and g ~ '\\d+';", "select e"),
        ("select a from b where c like 'd\\_%' escape '\\' order by 1;", "select b"),
        (r"select 'it\'s an update' from a", "select a"),
        ("select * from a where b = ? and c = :d", "select a"),
        // Each is a write to some database.
        (r"select '\'; drop table a; -- '", "drop a, select"),
        (r"select '\''; drop table a; -- '", "drop a, select"),
        ("select 1 /*! ; drop table a */", "drop a, select"),
        ("select 1 end; drop table a", "drop a, select"),
        (r"select '\'; drop table a /* '", "drop a, select"),
        ("/*!50000 drop table a */", "drop a"),
        ("select 1 /* /* */ ; drop table a; -- */", "drop a, select"),
        ("select 1 --1; drop table a", "drop a, select"),
        ("select 1 # 1; drop table a", "drop a, select"),
        ("select 1 -- a\r; drop table a", "drop a, select"),
    ] {
        let found = rows_in(None, text);
        if found.as_deref() != Ok(expected) {
            wrong.push(format!("{text}: {found:?}"));
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

#[test]
fn what_may_hide_a_statement_is_an_error() {
    let deep = format!("select {}1{}", "(".repeat(60), ")".repeat(60));
    let read = [
        "selec 1",
        "select 'a",
        "select 1 delete from a",
        "select 1 drop table a",
        "show a drop table b",
        "do $$ begin delete from a; end $$",
        "select * from a into outfile 'b'",
        r"select '\'; drop table a; nonsense -- '",
        r"select '\'; vacuum nonsense nonsense nonsense; '",
        "select 1 /*M! ; drop table a */",
        "select 1 /*! , ' */ ' ; drop table a; -- '",
        "select 1 /*! into outfile a b c */",
        "select 1\0; drop table a",
        &deep,
    ]
    .map(|text| (text, rows_in(None, text)));
    let wrong: Vec<_> = read.iter().filter(|(_, rows)| rows.is_ok()).collect();
    assert!(wrong.is_empty(), "{wrong:#?}");
    assert!(!parses(&Settings::default(), "selec 1".into()).holds);
}

#[test]
fn one_dialect_settles_what_a_string_is() {
    let text = "select $$a; delete b$$";
    assert!(rows_in(None, text).unwrap_err().contains("set the plugin's `dialect`"));
    assert_eq!(rows_in(Some(Named::Postgres), text).unwrap(), "select");
}

#[test]
fn functions_are_named() {
    let text = "select pg_catalog.SetVal('a', 1) from dblink('b') where lower(c) = 'd'";
    assert_eq!(
        function(&Settings::default(), text.into()).unwrap(),
        ["setval", "pg_catalog.setval", "dblink", "lower"]
    );
}
