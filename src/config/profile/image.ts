/** The profile of a container that was given none: ports that can be published, and the rest from its variables. */

const IMAGE_PROFILE = '/etc/exitpool/profile.yaml';

export const IMAGE_REMEDIES = {
  noServers: `This container has no servers. Add -e EXITPOOL_SUBSCRIPTION=URL to \`docker run\`, or mount a profile at ${IMAGE_PROFILE}.`,
  unguarded:
    'Anybody who reaches this container could use the proxy. Add -e EXITPOOL_PASSWORD=PASSWORD to `docker run` for a login as "proxy", or list the clients, as in -e EXITPOOL_ALLOW=192.168.1.0/24',
};

export function isInImage(env: NodeJS.ProcessEnv = process.env): boolean {
  return env.EXITPOOL_IN_IMAGE === '1';
}

/** As against a pod, whose address its clients can reach. */
export function isLoneContainer(): boolean {
  return isInImage() && !process.env.KUBERNETES_SERVICE_HOST;
}

export function isImageProfile(path: string, env: NodeJS.ProcessEnv = process.env): boolean {
  return isInImage(env) && path === IMAGE_PROFILE;
}

/** Each line comes with the variables to blame for it. */
export function imageProfileLines(env: NodeJS.ProcessEnv): { text: string; variables: string }[] {
  const allow = env.EXITPOOL_ALLOW?.split(/[\s,]+/).filter(Boolean) ?? [];
  const listen = { socks: '0.0.0.0:1080', http: '0.0.0.0:8118', admin: '0.0.0.0:8080' };
  const lines = {
    EXITPOOL_ALLOW: `listen: ${JSON.stringify(allow.length > 0 ? { ...listen, allow } : listen)}`,
    EXITPOOL_SUBSCRIPTION: env.EXITPOOL_SUBSCRIPTION && "subscriptions: [{ url: '${EXITPOOL_SUBSCRIPTION}' }]",
    'EXITPOOL_USER and EXITPOOL_PASSWORD':
      (env.EXITPOOL_USER || env.EXITPOOL_PASSWORD) &&
      "users: [{ name: '${EXITPOOL_USER:-proxy}', password: '${EXITPOOL_PASSWORD:-}' }]",
    EXITPOOL_ADMIN_PASSWORD: "admin: { password: '${EXITPOOL_ADMIN_PASSWORD:-}' }",
    EXITPOOL_HEALTH_URL: "health: { url: '${EXITPOOL_HEALTH_URL:-}' }",
    EXITPOOL_SPEED_TEST: env.EXITPOOL_SPEED_TEST && "speedTest: '${EXITPOOL_SPEED_TEST}'",
  };
  return Object.entries(lines).flatMap(([variables, text]) => (text ? { text, variables } : []));
}
