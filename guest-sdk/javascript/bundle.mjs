// How jco bundles a plugin with what it imports. The host provides the `scruple:` modules.
export default { external: [/^scruple:/], transform: { target: "esnext" } };
