import type Docker from 'dockerode';

/** An engine that does not answer is an error: taken for a missing image, it would put every exit on that core out of use. */
export async function hasImage(docker: Docker, image: string): Promise<boolean> {
  return docker
    .getImage(image)
    .inspect()
    .then(
      () => true,
      (error: Error & { statusCode?: number }) => (error.statusCode === 404 ? false : Promise.reject(error)),
    );
}

/** What Compose notes of a container's image, to tell later whether the tag has moved. */
export async function imageDigest(docker: Docker, image: string, byManifest = false): Promise<string> {
  const { Id, Manifests } = await docker.getImage(image).inspect(byManifest ? { manifests: true } : {});
  return Manifests?.find(({ Kind, Available }) => Kind === 'image' && Available)?.ID ?? Id;
}

/** The engine reports a failed pull inside a successful response, so the whole stream is read. */
export async function pullImage(docker: Docker, image: string): Promise<void> {
  const stream = await docker.pull(image);
  const steps = await new Promise<{ error?: string }[]>((resolve, reject) => {
    docker.modem.followProgress(stream, (error, output: { error?: string }[]) =>
      error ? reject(error) : resolve(output),
    );
  });
  const failure = steps.find((step) => step.error);
  if (failure) throw new Error(failure.error);
}
