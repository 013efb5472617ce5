import { createRequire } from "node:module";

// The packages are in a cache, not beside this file.
const require = createRequire(`${process.env.SCRUPLE_NODE_MODULES}/`);
const globals = require("globals");

export default [
  require("@eslint/js").configs.recommended,
  { languageOptions: { globals: globals.nodeBuiltin } },
  { files: ["host/src/**", "tests/**", "host/tests/**"], languageOptions: { globals: globals.browser } },
];
