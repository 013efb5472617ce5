//! Collects the verbs, tables and functions of parsed statements.

use std::{fmt, fmt::Write, ops::ControlFlow};

use sqlparser::ast::{
    AlterTableOperation, CommentObject, CopySource, CreateTableLikeKind, Expr, GrantObjects, Ident, Insert,
    MergeAction, ObjectName, OnConflictAction, OnInsert, Query, RenameTableNameKind, Select, SetExpr, SqliteOnConflict,
    Statement, TableFactor, Visit, Visitor,
};

#[derive(Default)]
pub struct Found {
    /// Each a verb and a table.
    pub statements: Vec<(String, String)>,
    pub functions: Vec<String>,
}

impl Found {
    pub fn of(statements: &[Statement]) -> Found {
        let mut collector = Collector::default();
        for statement in statements {
            let ControlFlow::Continue(()) = statement.visit(&mut collector);
        }
        collector.found
    }
}

/// A statement or a query that is being visited.
#[derive(Default)]
struct Scope {
    verbs: Vec<String>,
    /// How many rows there were before it.
    start: usize,
    /// The names that its `WITH` gives, each with its query until that has been visited.
    names: Vec<(Ident, Option<*const Query>)>,
}

#[derive(Default)]
struct Collector {
    found: Found,
    scopes: Vec<Scope>,
}

type Flow = ControlFlow<std::convert::Infallible>;

impl Collector {
    /// Notes a table of the innermost statement.
    fn table(&mut self, parts: &[String]) {
        for verb in self.scopes.last().map(|scope| scope.verbs.clone()).unwrap_or_default() {
            self.note(&verb, parts);
        }
    }

    fn note(&mut self, verb: &str, parts: &[String]) {
        self.found.statements.extend(spellings(parts).map(|table| (verb.into(), table)));
    }

    fn names_a_query(&self, name: &ObjectName) -> bool {
        let [part] = &name.0[..] else { return false };
        let is_read = self.scopes.last().is_some_and(|scope| scope.verbs == ["select"]);
        let mut names = self.scopes.iter().flat_map(|scope| &scope.names);
        is_read && names.any(|(known, pending)| pending.is_none() && part.as_ident() == Some(known))
    }
}

impl Visitor for Collector {
    type Break = std::convert::Infallible;

    fn pre_visit_statement(&mut self, statement: &Statement) -> Flow {
        self.scopes.push(Scope { verbs: verbs(statement), start: self.found.statements.len(), names: Vec::new() });
        for name in unvisited_tables(statement) {
            self.table(&parts(name));
        }
        match statement {
            Statement::LockTables { tables } => {
                for locked in tables {
                    self.table(std::slice::from_ref(&locked.table.value));
                }
            }
            Statement::Comment { object_type: CommentObject::Column, object_name, .. } => {
                self.table(parts(object_name).split_last().map_or(&[], |(_, table)| table));
            }
            _ => {}
        }
        Flow::Continue(())
    }

    fn post_visit_statement(&mut self, _: &Statement) -> Flow {
        let Scope { verbs, start, .. } = self.scopes.pop().unwrap_or_default();
        for verb in verbs {
            if self.found.statements[start..].iter().all(|(given, _)| *given != verb) {
                self.found.statements.push((verb, String::new()));
            }
        }
        Flow::Continue(())
    }

    fn pre_visit_query(&mut self, query: &Query) -> Flow {
        let mut scope = Scope { verbs: vec!["select".into()], ..Scope::default() };
        if let Some(with) = &query.with {
            for cte in &with.cte_tables {
                scope.names.push((cte.alias.name.clone(), (!with.recursive).then_some(&raw const *cte.query)));
            }
        }
        self.scopes.push(scope);
        let mut pending = vec![&*query.body];
        while let Some(body) = pending.pop() {
            match body {
                SetExpr::SetOperation { left, right, .. } => pending.extend([&**left, right]),
                SetExpr::Table(table) => {
                    let parts = [&table.schema_name, &table.table_name].into_iter().flatten();
                    self.table(&parts.map(|part| part.value.clone()).collect::<Vec<_>>());
                }
                _ => {}
            }
        }
        Flow::Continue(())
    }

    fn post_visit_query(&mut self, query: &Query) -> Flow {
        self.scopes.pop();
        for (_, pending) in self.scopes.last_mut().into_iter().flat_map(|scope| &mut scope.names) {
            pending.take_if(|pending| std::ptr::eq(*pending, query));
        }
        Flow::Continue(())
    }

    fn pre_visit_select(&mut self, select: &Select) -> Flow {
        let Some(into) = &select.into else { return Flow::Continue(()) };
        for target in &into.targets {
            let parts = match target {
                Expr::Identifier(name) => vec![name.value.clone()],
                Expr::CompoundIdentifier(names) => names.iter().map(|name| name.value.clone()).collect(),
                _ => vec![String::new()],
            };
            self.note("create", &parts);
        }
        Flow::Continue(())
    }

    fn pre_visit_relation(&mut self, name: &ObjectName) -> Flow {
        if !self.names_a_query(name) {
            self.table(&parts(name));
        }
        Flow::Continue(())
    }

    fn pre_visit_table_factor(&mut self, factor: &TableFactor) -> Flow {
        if let TableFactor::Table { name, args: Some(_), .. } | TableFactor::Function { name, .. } = factor {
            self.found.functions.extend(spellings(&parts(name)));
        }
        Flow::Continue(())
    }

    fn pre_visit_expr(&mut self, expr: &Expr) -> Flow {
        if let Expr::Function(function) = expr {
            self.found.functions.extend(spellings(&parts(&function.name)));
        }
        Flow::Continue(())
    }
}

fn parts(name: &ObjectName) -> Vec<String> {
    name.0.iter().map(|part| part.as_ident().map_or_else(|| part.to_string(), |ident| ident.value.clone())).collect()
}

/// A name alone and, if it has a schema, in full. Neither a list of allowed names nor one of denied names then misses it.
fn spellings(parts: &[String]) -> impl Iterator<Item = String> + use<> {
    let full = parts.join(".").to_lowercase();
    // BigQuery puts a whole path in one pair of quotes.
    let last = full.rsplit_once('.').map(|(_, last)| last.to_owned());
    let quoted = parts.last().map(|last| last.to_lowercase()).filter(|own| Some(own) != last.as_ref() && *own != full);
    last.into_iter().chain(quoted).chain((!parts.is_empty()).then_some(full))
}

fn verbs(statement: &Statement) -> Vec<String> {
    let verbs = match statement {
        Statement::Query(query) => match *query.body {
            // The statement after the `WITH` is visited on its own.
            SetExpr::Insert(_) | SetExpr::Update(_) | SetExpr::Delete(_) | SetExpr::Merge(_) => vec![],
            _ => vec!["select"],
        },
        Statement::Insert(insert) if overwrites(insert) => {
            vec![if insert.replace_into { "replace" } else { "insert" }, "update"]
        }
        Statement::Merge(merge) => {
            let actions = merge.clauses.iter().filter_map(|clause| match clause.action {
                MergeAction::Insert(_) => Some("insert"),
                MergeAction::Update(_) => Some("update"),
                MergeAction::Delete { .. } => Some("delete"),
                _ => None,
            });
            ["merge"].into_iter().chain(actions).collect()
        }
        Statement::Explain { .. } => vec!["explain"],
        Statement::ExplainTable { .. } => vec!["describe"],
        Statement::StartTransaction { .. } => vec!["begin"],
        Statement::Commit { .. } => vec!["commit"],
        _ => return vec![first_word(statement)],
    };
    verbs.into_iter().map(String::from).collect()
}

/// Whether an insert can change rows that are there.
fn overwrites(insert: &Insert) -> bool {
    let updates = |on: &OnInsert| !matches!(on, OnInsert::OnConflict(conflict) if matches!(conflict.action, OnConflictAction::DoNothing));
    insert.replace_into
        || insert.overwrite
        || insert.or == Some(SqliteOnConflict::Replace)
        || insert.on.as_ref().is_some_and(updates)
}

fn first_word(statement: &Statement) -> String {
    /// Stops the writing after one word.
    struct FirstWord(String);

    impl Write for FirstWord {
        fn write_str(&mut self, text: &str) -> fmt::Result {
            let end = text.find(|found: char| !found.is_ascii_alphabetic());
            self.0 += &text[..end.unwrap_or(text.len())];
            if end.is_some() && !self.0.is_empty() { Err(fmt::Error) } else { Ok(()) }
        }
    }

    let mut word = FirstWord(String::new());
    _ = write!(word, "{statement}");
    word.0.to_lowercase()
}

/// The tables that the parser's visitor does not count as such.
fn unvisited_tables(statement: &Statement) -> Vec<&ObjectName> {
    fn granted(objects: Option<&GrantObjects>) -> Vec<&ObjectName> {
        match objects {
            Some(GrantObjects::Tables(names) | GrantObjects::Views(names)) => names.iter().collect(),
            _ => Vec::new(),
        }
    }
    fn new_name(operation: &AlterTableOperation) -> Option<&ObjectName> {
        let AlterTableOperation::RenameTable { table_name } = operation else { return None };
        let (RenameTableNameKind::As(name) | RenameTableNameKind::To(name)) = table_name;
        Some(name)
    }
    match statement {
        Statement::Drop { names, table, .. } => names.iter().chain(table).collect(),
        Statement::Copy { source: CopySource::Table { table_name, .. }, .. } => vec![table_name],
        Statement::CopyIntoSnowflake { into, from_obj, .. } => [into].into_iter().chain(from_obj).collect(),
        Statement::RenameTable(renames) => {
            renames.iter().flat_map(|rename| [&rename.old_name, &rename.new_name]).collect()
        }
        Statement::CreateTable(table) => {
            let like = table
                .like
                .iter()
                .map(|(CreateTableLikeKind::Parenthesized(like) | CreateTableLikeKind::Plain(like))| &like.name);
            like.chain(&table.clone).chain(table.inherits.iter().flatten()).collect()
        }
        Statement::AlterTable(alter) => alter.operations.iter().filter_map(new_name).collect(),
        Statement::Lock(lock) => lock.tables.iter().map(|table| &table.name).collect(),
        Statement::Comment { object_type: CommentObject::Table | CommentObject::View, object_name, .. } => {
            vec![object_name]
        }
        Statement::CreateTrigger(trigger) => vec![&trigger.table_name],
        Statement::DropTrigger(trigger) => trigger.table_name.iter().collect(),
        Statement::Grant(grant) => granted(grant.objects.as_ref()),
        Statement::Revoke(revoke) => granted(revoke.objects.as_ref()),
        Statement::ShowCreate { obj_name, .. } => vec![obj_name],
        Statement::LoadData { table_name, .. } => vec![table_name],
        _ => Vec::new(),
    }
}
