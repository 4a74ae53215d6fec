// Starts Swagger UI.

const description = await (await fetch("openapi.json")).json();
// "Try it out" has to keep the path prefix of a proxy, which only the browser knows.
const servers = [{ url: new URL(".", location.href).href.replace(/\/$/, "") }];

SwaggerUIBundle({
  dom_id: "#docs",
  spec: { ...description, servers },
  deepLinking: true,
  validatorUrl: null,
});
