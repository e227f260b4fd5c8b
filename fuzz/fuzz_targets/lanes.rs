#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    proxima_fuzz::lanes::feed(bytes);
});
