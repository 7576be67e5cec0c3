// The import order of docs/architecture.md: a folder imports only from those after it.
const layers = ['cli', 'admin', 'supervisor', 'gateway', 'cluster', 'config', 'users', 'upstreams', 'routing', 'lib'];
const pure = ['supervisor/policy', 'cluster/topology', 'upstreams/protocols', 'admin/diagnostics/reports'];
const folders = (names) => `^src/(${names.join('|')})/`;
const forbid = (name, from, to) => ({ name, severity: 'error', from, to });

module.exports = {
  forbidden: [
    ...layers.map((folder, index) =>
      forbid(
        `import-order-${folder}`,
        { path: folders([folder]) },
        { path: '^src/', pathNot: folders(layers.slice(index)) },
      ),
    ),
    forbid('ten-folders', { path: '^src/[^/]+/', pathNot: folders(layers) }, {}),
    forbid('gateway-stands-alone', { path: folders(['gateway']) }, { path: folders(['cluster']) }),
    forbid(
      'pure-folders-do-no-io',
      { path: `${folders(pure)}|^src/routing/[^/]+$` },
      { path: '^(node:)?(fs|child_process|https?|dgram|dns|tls|timers)(/|$)|node_modules/(execa|undici)/' },
    ),
    forbid('no-cycles', {}, { circular: true }),
  ],
  options: { doNotFollow: { path: 'node_modules' }, tsPreCompilationDeps: true },
};
