;; The hooks of one instance of a rewritten module. They gather its plain accesses into ranges without leaving WebAssembly.
;;
;; Memory: the ranges so far, of 16 bytes each (from, to, site, stack); a filter of single accesses that are recorded
;; already, of 16 bytes for 32 neighbours (address, site, epoch, a bit for each); and for each site 8 bytes (its latest range, its stack).
(module
  (import "agent" "memory" (memory 1))
  (import "agent" "isLive" (global $isLive (mut i32)))
  (import "agent" "isSteered" (global $isSteered i32))
  (import "agent" "drain" (func $drain))
  (import "agent" "step" (func $step (param i32 i32)))
  (import "agent" "stackOf" (func $stackOf (param i32) (result i32)))
  (import "agent" "atomic32" (func $atomic32 (param i32 i32 i32 i32 i32) (result i32)))
  (import "agent" "atomic64" (func $atomic64 (param i32 i32 i32 i64 i64) (result i64)))
  (export "atomic32" (func $atomic32))
  (export "atomic64" (func $atomic64))

  ;; The range at 0 stays empty, and stands for none. The next free one is at the address in word 3, and the epoch in word 2.
  (func $range (export "range") (param $site i32) (param $from i32) (param $size i32)
    (local $slot i32) (local $range i32)
    (br_if 0 (i32.eqz (global.get $isLive)))
    (if (global.get $isSteered) (then (call $step (local.get $site) (local.get $from))))
    (if (i32.eq (i32.load (i32.const 12)) (i32.const 0x10000)) (then (call $drain)))
    (local.set $slot (i32.shl (local.get $site) (i32.const 3)))
    (if (i32.eqz (i32.load offset=0x2010000 (local.get $slot)))
      (then (i32.store offset=0x2010004 (local.get $slot) (call $stackOf (local.get $site)))))
    (local.set $range (i32.load (i32.const 12)))
    (i32.store (i32.const 12) (i32.add (local.get $range) (i32.const 16)))
    (i32.store (local.get $range) (local.get $from))
    (i32.store offset=4 (local.get $range) (i32.add (local.get $from) (local.get $size)))
    (i32.store offset=8 (local.get $range) (local.get $site))
    (i32.store offset=12 (local.get $range) (i32.load offset=0x2010004 (local.get $slot)))
    (i32.store offset=0x2010000 (local.get $slot) (local.get $range)))

  (func (export "touch") (param $site i32) (param $at i32) (param $size i32)
    (local $range i32) (local $to i32) (local $seen i32) (local $shift i32) (local $first i32) (local $bit i32)
    (local.set $range (i32.load offset=0x2010000 (i32.shl (local.get $site) (i32.const 3))))
    (if (i32.and (i32.ne (local.get $range) (i32.const 0)) (i32.eqz (global.get $isSteered)))
      (then
        (local.set $to (i32.load offset=4 (local.get $range)))
        (if (i32.eq (local.get $at) (local.get $to))
          (then (i32.store offset=4 (local.get $range) (i32.add (local.get $at) (local.get $size))) (return)))
        (br_if 1 (i32.and
          (i32.ge_u (local.get $at) (i32.load (local.get $range)))
          (i32.le_u (i32.add (local.get $at) (local.get $size)) (local.get $to))))
        (if (i32.eq (i32.add (local.get $at) (local.get $size)) (i32.load (local.get $range)))
          (then (i32.store (local.get $range) (local.get $at)) (return)))
        (local.set $shift (i32.ctz (local.get $size)))
        (local.set $first (i32.and (local.get $at) (i32.xor (i32.shl (i32.const 31) (local.get $shift)) (i32.const -1))))
        (local.set $bit (i32.shl (i32.const 1) (i32.shr_u (local.get $at) (local.get $shift))))
        ;; Neighbours stay neighbours in the filter, so that only the pages in use cost memory.
        (local.set $seen (i32.shl
          (i32.and
            (i32.add
              (i32.shr_u (local.get $at) (i32.add (local.get $shift) (i32.const 5)))
              (i32.mul (local.get $site) (i32.const 0x9e3779b1)))
            (i32.const 0x1fffff))
          (i32.const 4)))
        (if (i32.and
            (i32.and
              (i32.eq (i32.load offset=0x10000 (local.get $seen)) (local.get $first))
              (i32.eq (i32.load offset=0x10004 (local.get $seen)) (local.get $site)))
            (i32.eq (i32.load offset=0x10008 (local.get $seen)) (i32.load (i32.const 8))))
          (then
            (br_if 2 (i32.and (i32.load offset=0x1000c (local.get $seen)) (local.get $bit)))
            (local.set $bit (i32.or (i32.load offset=0x1000c (local.get $seen)) (local.get $bit)))))
        (i32.store offset=0x10000 (local.get $seen) (local.get $first))
        (i32.store offset=0x10004 (local.get $seen) (local.get $site))
        (i32.store offset=0x10008 (local.get $seen) (i32.load (i32.const 8)))
        (i32.store offset=0x1000c (local.get $seen) (local.get $bit))))
    (call $range (local.get $site) (local.get $at) (local.get $size))))
