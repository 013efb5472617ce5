//! Rows for paths.

use crate::lang::builtins::paths::Path;
use crate::lang::builtins::{Arguments, Body, Builtin, Kinds, Prepare};

pub(super) static ROWS: &[Builtin] = &[
    Builtin {
        name: "path",
        parameters: &["Path", "Base"],
        accepts: &[Kinds::TEXT, Kinds::TEXT],
        doc: "`Path` made absolute, as if read in the absolute folder `Base`, with `.`, `..` and doubled or final \
              slashes resolved. `..` stops at the root. The disk is not read, so symbolic links are not followed. \
              Only `/` separates names, and nothing is decoded or expanded. A NUL character is an error, and so is a \
              first name of `~` or `~user`.",
        examples: &[
            (r#"path("src/../prod/./a", "/p")"#, Ok(r#""/p/prod/a""#)),
            (r#"path("//etc/", "/p")"#, Ok(r#""/etc""#)),
            (r#"path("../../../etc", "/p")"#, Ok(r#""/etc""#)),
            (r#"path("a", "p")"#, Err(r#"the base "p" is not an absolute path"#)),
            (r#"path("~/.ssh", "/p")"#, Err(r#""~/.ssh" starts in a home folder, which is not known"#)),
        ],
        prepare: Prepare::Nothing,
        body: Body::Function(Kinds::TEXT, |args| {
            let resolved = path(args, 0)?.absolute(path(args, 1)?)?;
            args.made(resolved)
        }),
    },
    Builtin {
        name: "under",
        parameters: &["Path", "Folder"],
        accepts: &[Kinds::TEXT, Kinds::TEXT],
        doc: "Whether `Path` is `Folder` or lies below it, once both are resolved as by [`path`](#path). Case \
              counts. Two relative paths are taken to start in the same folder. It is an error if the answer could \
              depend on which that is, as when only one of them is absolute.",
        examples: &[
            (r#"under("/p/src/../prod/a", "/p/prod")"#, Ok("true")),
            (r#"under("/p/prod", "/p/prod/")"#, Ok("true")),
            (r#"under("/p/products", "/p/prod")"#, Ok("false")),
            (r#"under("src/a", "src")"#, Ok("true")),
            (r#"under("src/../../etc", "src")"#, Ok("false")),
            (
                r#"under("a", "/p")"#,
                Err(r#"whether "a" is under "/p" depends on the working folder: see `path(P, base)`"#),
            ),
        ],
        prepare: Prepare::Nothing,
        body: Body::Test(|args| path(args, 0)?.is_under(&path(args, 1)?)),
    },
    Builtin {
        name: "glob",
        parameters: &["Path", "Glob"],
        accepts: &[Kinds::TEXT, Kinds::TEXT],
        doc: "Whether `Glob` matches the whole of `Path`, once that is resolved as by [`path`](#path). `*` matches \
              any characters within a name, `?` one of them, `[a-z]` and `[!a-z]` one from a set, and `{a,b}` either \
              choice. `**` crosses names, and `**/` may match none. A backslash makes the next character plain. Case \
              counts, and a leading dot is not special. `/p/**` does not match `/p` itself. A glob that starts with \
              `**` takes any path, and judges a relative one by the names that it has. With any other, it is an \
              error if only one of the two is absolute, or if `Path` climbs out of its folder. A glob that has `..` \
              or ends with `/` is refused.",
        examples: &[
            (r#"glob("/p/a/b/k.pem", "**/*.pem")"#, Ok("true")),
            (r#"glob("/p/a/b.pem", "/p/*.pem")"#, Ok("false")),
            (r#"glob("/p/x/../.env", "/p/*")"#, Ok("true")),
            (r#"glob("src/a.rs", "src/*.{rs,py}")"#, Ok("true")),
            (
                r#"glob("/k", "*")"#,
                Err(r#"whether "/k" matches "*" depends on the working folder: see `path(P, base)`"#),
            ),
            (
                r#"glob("/a", "/{a")"#,
                Err(
                    r#""/{a" is not a usable glob: unclosed alternate group; missing '}' (maybe escape '{' with '[{]'?)"#,
                ),
            ),
        ],
        prepare: Prepare::Glob(1),
        body: Body::Test(|args| {
            let path = path(args, 0)?;
            args.glob(1)?.matches(&path)
        }),
    },
];

fn path<'a>(args: &mut Arguments<'a>, position: usize) -> Result<Path<'a>, String> {
    let text = args.text(position)?;
    args.charge(text.len() / 8);
    Path::new(text)
}
