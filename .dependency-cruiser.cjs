// The import order of docs/architecture.md: a folder imports only from rows above its own.
const rows = [
  ['base'],
  ['upstream', 'net', 'geosite', 'store'],
  ['routing'],
  ['protocols', 'profile', 'health'],
  ['users'],
  ['gateway'],
  ['inventory', 'topology'],
  ['policy', 'cores', 'haproxy', 'runtime', 'demo'],
  ['probe', 'deploy', 'install', 'insight'],
  ['setup'],
  ['supervisor'],
  ['doctor'],
  ['api'],
  ['cli', 'dashboard'],
];
const pure = ['upstream', 'routing', 'protocols', 'health', 'users', 'topology', 'policy', 'insight'];
const folders = (names) => `^src/(${names.join('|')})/`;

module.exports = {
  forbidden: [
    ...rows.flatMap((row, index) =>
      row.map((folder) => ({
        name: `import-order-${folder}`,
        severity: 'error',
        from: { path: folders([folder]) },
        to: { path: '^src/', pathNot: folders([folder, ...rows.slice(0, index).flat()]) },
      })),
    ),
    {
      name: 'folder-has-a-row',
      severity: 'error',
      from: { path: '^src/[^/]+/', pathNot: folders(rows.flat()) },
      to: {},
    },
    {
      name: 'pure-folders-do-no-io',
      severity: 'error',
      from: { path: folders(pure) },
      to: { path: '^(node:)?(fs|child_process|https?|dgram|dns|tls|timers)(/|$)|node_modules/(execa|undici)/' },
    },
    {
      name: 'no-cycles',
      severity: 'error',
      from: {},
      to: { circular: true, viaOnly: { dependencyTypesNot: ['type-only'] } },
    },
  ],
  options: { doNotFollow: { path: 'node_modules' }, tsPreCompilationDeps: true },
};
