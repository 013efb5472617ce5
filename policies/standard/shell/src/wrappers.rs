//! The programs that run a command which their arguments name, and the options of each.
//!
//! An option that is missing here makes the line opaque, so a short list errs on the safe side.

/// Each list of options is in the form that [`Options::read`](crate::options::Options::read) takes.
pub struct Wrapper {
    pub options: &'static str,
    /// How many arguments come between the options and the command.
    pub operands: usize,
    pub rest: Rest,
    /// `NAME=value` may come before the command.
    pub assigns: bool,
    /// The options whose value is shell code.
    pub code: &'static str,
    /// The options with which it runs no command.
    pub inert: &'static str,
    pub alone: Alone,
}

/// What the remaining arguments are.
#[derive(Clone, Copy)]
pub enum Rest {
    Command,
    /// Code for a shell, once they are joined.
    Code,
    ShellArguments,
}

/// What it does if there are no remaining arguments.
pub enum Alone {
    Nothing,
    Shell,
    /// It starts a shell under one of these options.
    ShellWith(&'static str),
    /// It starts a shell, which matters only if the line gives it input.
    RemoteShell,
}

const fn plain(options: &'static str) -> Wrapper {
    Wrapper { options, operands: 0, rest: Rest::Command, assigns: false, code: "", inert: "", alone: Alone::Nothing }
}

pub fn find(program: &str) -> Option<Wrapper> {
    Some(match program {
        "builtin" | "busybox" | "toybox" | "nohup" | "noglob" | "nocorrect" | "chronic" => plain(""),
        "command" => Wrapper { inert: "v V", ..plain("p v V") },
        "exec" => plain("c l a="),
        "env" | "genv" => Wrapper {
            assigns: true,
            ..plain(
                "i 0 v u= C= S= P= a= ignore-environment null debug unset= chdir= split-string= argv0= \
                 block-signal? default-signal? ignore-signal? list-signal-handling",
            )
        },
        "sudo" => Wrapper {
            assigns: true,
            inert: "e edit l list v validate V K remove-timestamp",
            alone: Alone::ShellWith("i login s shell"),
            ..plain(
                "A B b E e H i K k l N n P S s V v C= D= g= p= R= r= T= t= U= u= askpass bell background \
                 preserve-env? edit set-home login remove-timestamp reset-timestamp list non-interactive \
                 preserve-groups stdin shell validate close-from= chdir= group= host= prompt= chroot= role= \
                 command-timeout= type= other-user= user=",
            )
        },
        "doas" => Wrapper { inert: "L", alone: Alone::ShellWith("s"), ..plain("L n s a= C= u=") },
        "pkexec" => Wrapper { alone: Alone::Shell, ..plain("u= user= keep-cwd disable-internal-agent") },
        "su" | "runuser" => Wrapper {
            operands: 1,
            rest: Rest::ShellArguments,
            code: "c command session-command",
            alone: Alone::Shell,
            ..plain(
                "f l m p P c= g= G= s= u= w= fast login preserve-environment pty command= session-command= group= \
                 supp-group= shell= user= whitelist-environment=",
            )
        },
        "sg" => Wrapper { operands: 1, rest: Rest::Code, code: "c", alone: Alone::Shell, ..plain("c=") },
        "gosu" | "su-exec" => Wrapper { operands: 1, ..plain("") },
        "time" | "gtime" => plain("a l p q v f= o= append portability quiet verbose format= output="),
        "timeout" | "gtimeout" => {
            Wrapper { operands: 1, ..plain("f p v k= s= foreground preserve-status verbose kill-after= signal=") }
        }
        "nice" => plain("0 1 2 3 4 5 6 7 8 9 n= adjustment="),
        "ionice" => Wrapper {
            inert: "p P u pid pgid uid",
            ..plain("t c= n= p= P= u= ignore class= classdata= pid= pgid= uid=")
        },
        "chrt" => Wrapper {
            operands: 1,
            inert: "p pid m max",
            ..plain("a b d f i m o p r R v batch deadline fifo idle max other pid rr verbose")
        },
        "taskset" => Wrapper { operands: 1, inert: "p pid", ..plain("a c p all-tasks cpu-list pid") },
        "prlimit" => {
            plain("c? d? f? l? m? n? s? t? u? v? p= as? core? cpu? data? fsize? memlock? nofile? nproc? stack? pid=")
        }
        "setsid" => plain("c f w ctty fork wait"),
        "setpriv" => {
            plain("clear-groups keep-groups init-groups no-new-privs reset-env reuid= regid= groups= inh-caps=")
        }
        "stdbuf" | "gstdbuf" => plain("i= o= e= input= output= error="),
        "unbuffer" => plain("p"),
        "caffeinate" => plain("d i m s u t= w="),
        "sshpass" => plain("e v d= f= p= P="),
        "xvfb-run" => plain("a l e= f= n= p= s= w= auto-servernum server-args= server-num="),
        "strace" | "ltrace" => plain("c C f F i k q r t T v w x y a= e= E= o= p= P= s= u="),
        "watch" => Wrapper {
            rest: Rest::Code,
            ..plain(
                "b c C d? e g p r t w x n= q= beep color no-color differences? errexit chgexit precise no-rerun \
                 no-title no-wrap exec interval= equexit=",
            )
        },
        "flock" => Wrapper {
            operands: 1,
            code: "c command",
            ..plain(
                "e F n o s u x c= E= w= shared exclusive unlock nonblock nb close no-fork verbose command= \
                 conflict-exit-code= timeout= wait=",
            )
        },
        "script" => Wrapper {
            operands: 1,
            code: "c command",
            alone: Alone::Shell,
            ..plain("a e f q c= append return flush quiet command=")
        },
        "chroot" => Wrapper { operands: 1, alone: Alone::Shell, ..plain("skip-chdir groups= userspec=") },
        "fakeroot" => Wrapper { alone: Alone::Shell, ..plain("u i= s=") },
        "nsenter" => Wrapper {
            alone: Alone::Shell,
            ..plain("a F m? u? i? n? p? U? C? r? w? t= S= G= all no-fork mount? uts? ipc? net? pid? user? target=")
        },
        "unshare" => Wrapper {
            alone: Alone::Shell,
            ..plain("c C f i m n p r u U fork map-root-user mount-proc? mount? uts? ipc? net? pid? user?")
        },
        "systemd-run" => Wrapper {
            alone: Alone::ShellWith("S shell"),
            ..plain(
                "d G P q S t E= u= user system scope pipe pty quiet wait collect shell setenv= unit= uid= on-active= on-calendar=",
            )
        },
        "ssh" => Wrapper {
            operands: 1,
            rest: Rest::Code,
            inert: "G V",
            alone: Alone::RemoteShell,
            ..plain(
                "4 6 A a C f G g K k M N n q s T t V v X x Y y B= b= c= D= E= e= F= I= i= J= L= l= m= O= o= p= Q= R= S= W= w=",
            )
        },
        _ => return None,
    })
}

pub const XARGS: &str = "0 o p r t x e? i? l? a= d= E= I= J= L= n= P= R= S= s= null open-tty interactive \
    no-run-if-empty verbose exit show-limits eof? replace? max-lines? arg-file= delimiter= max-args= max-procs= \
    max-chars= process-slot-var=";

pub const PARALLEL: &str = "0 k m q u v X a= I= j= N= n= P= bar eta keep-order null progress tag will-cite halt= jobs=";
