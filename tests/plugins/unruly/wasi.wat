;; Imports for frame.wat: parts of an older WASI than the host's, and an interface that the sandbox does not offer.
(import "wasi:io/error@0.2.3" (instance $error (export "error" (type (sub resource)))))
(alias export $error "error" (type $error))
(import "wasi:io/poll@0.2.3" (instance $poll
  (export "pollable" (type $p (sub resource)))
  (export "[method]pollable.block" (func (param "self" (borrow $p))))
  (export "poll" (func (param "in" (list (borrow $p))) (result (list u32))))))
(alias export $poll "pollable" (type $pollable))
(import "wasi:io/streams@0.2.3" (instance $streams
  (export "error" (type $e (eq $error)))
  (type $fault' (variant (case "last-operation-failed" (own $e)) (case "closed")))
  (export "stream-error" (type $fault (eq $fault')))
  (export "input-stream" (type $in (sub resource)))
  (export "output-stream" (type $out (sub resource)))
  (export "[method]input-stream.blocking-read"
    (func (param "self" (borrow $in)) (param "len" u64) (result (result (list u8) (error $fault)))))
  (export "[method]output-stream.blocking-write-and-flush"
    (func (param "self" (borrow $out)) (param "contents" (list u8)) (result (result (error $fault)))))))
(alias export $streams "input-stream" (type $input))
(alias export $streams "output-stream" (type $output))
(import "wasi:cli/stdin@0.2.3" (instance $stdin (export "get-stdin" (func (result (own $input))))))
(import "wasi:cli/stdout@0.2.3" (instance $stdout (export "get-stdout" (func (result (own $output))))))
(import "wasi:cli/exit@0.2.3" (instance $exit (export "exit" (func (param "status" (result))))))
(import "wasi:cli/environment@0.2.3" (instance $environment
  (export "get-environment" (func (result (list (tuple string string)))))
  (export "get-arguments" (func (result (list string))))))
(import "wasi:clocks/monotonic-clock@0.2.3" (instance $clock
  (export "now" (func (result u64)))
  (export "subscribe-duration" (func (param "when" u64) (result (own $pollable))))))
(import "wasi:clocks/wall-clock@0.2.3" (instance $wall
  (type $datetime' (record (field "seconds" u64) (field "nanoseconds" u32)))
  (export "datetime" (type $datetime (eq $datetime')))
  (export "now" (func (result $datetime)))))
(import "wasi:random/random@0.2.3" (instance $random
  (export "get-random-u64" (func (result u64)))
  (export "get-random-bytes" (func (param "len" u64) (result (list u8))))))
(import "wasi:random/insecure@0.2.3" (instance $insecure
  (export "get-insecure-random-bytes" (func (param "len" u64) (result (list u8))))))
(import "wasi:random/insecure-seed@0.2.3" (instance $seed (export "insecure-seed" (func (result (tuple u64 u64))))))
(import "wasi:filesystem/types@0.2.3" (instance $files (export "descriptor" (type (sub resource)))))
(alias export $files "descriptor" (type $d))
(import "wasi:filesystem/preopens@0.2.3" (instance $preopens
  (export "get-directories" (func (result (list (tuple (own $d) string)))))))
(import "wasi:sockets/network@0.2.3" (instance $network
  (export "network" (type (sub resource)))
  (type $code (enum "unknown" "access-denied" "not-supported" "invalid-argument" "out-of-memory" "timeout"
    "concurrency-conflict" "not-in-progress" "would-block" "invalid-state" "new-socket-limit" "address-not-bindable"
    "address-in-use" "remote-unreachable" "connection-refused" "connection-reset" "connection-aborted"
    "datagram-too-large" "name-unresolvable" "temporary-resolver-failure" "permanent-resolver-failure"))
  (export "error-code" (type (eq $code)))
  (type $family (enum "ipv4" "ipv6"))
  (export "ip-address-family" (type (eq $family)))
  (type $v4' (record (field "port" u16) (field "address" (tuple u8 u8 u8 u8))))
  (export "ipv4-socket-address" (type $v4 (eq $v4')))
  (type $v6' (record (field "port" u16) (field "flow-info" u32)
    (field "address" (tuple u16 u16 u16 u16 u16 u16 u16 u16)) (field "scope-id" u32)))
  (export "ipv6-socket-address" (type $v6 (eq $v6')))
  (type $address (variant (case "ipv4" $v4) (case "ipv6" $v6)))
  (export "ip-socket-address" (type (eq $address)))))
(alias export $network "network" (type $net))
(alias export $network "error-code" (type $code))
(alias export $network "ip-address-family" (type $family))
(alias export $network "ip-socket-address" (type $address))
(import "wasi:sockets/instance-network@0.2.3" (instance $ours (export "instance-network" (func (result (own $net))))))
(import "wasi:sockets/tcp@0.2.3" (instance $tcp
  (export "tcp-socket" (type $s (sub resource)))
  (export "[method]tcp-socket.start-connect" (func (param "self" (borrow $s)) (param "network" (borrow $net))
    (param "remote-address" $address) (result (result (error $code)))))))
(alias export $tcp "tcp-socket" (type $socket))
(import "wasi:sockets/tcp-create-socket@0.2.3" (instance $create
  (export "create-tcp-socket" (func (param "address-family" $family) (result (result (own $socket) (error $code)))))))
(import "wasi:http/types@0.2.3" (instance $http
  (export "output-stream" (type (eq $output)))
  (export "fields" (type $f (sub resource)))
  (export "[constructor]fields" (func (result (own $f))))))
(core func $drop-output (canon resource.drop $output))
