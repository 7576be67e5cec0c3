/** How the cores name a server and its login. */

export type Json = Record<string, unknown>;

export function singBoxServer(type: string, { host, port }: { host: string; port: number }): Json {
  return { type, server: host, server_port: port };
}

/** The `settings` that v2ray's socks and http outbounds share. */
export function v2rayLogin(server: { host: string; port: number; username?: string; password?: string }): Json {
  const { host: address, port, username = '', password = '' } = server;
  return {
    servers: [{ address, port, users: username || password ? [{ user: username, pass: password }] : undefined }],
  };
}
