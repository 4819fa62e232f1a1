// The API's docs, in Swagger UI, with the key of the sign-in.

import { get, key } from "./api.js";
import { byId, fill, notice } from "./dom.js";
import { signIn } from "./session.js";

await signIn();
try {
  const docs = SwaggerUIBundle({
    domNode: byId("swagger"),
    spec: { ...(await get("openapi.json")), servers: [{ url: new URL(".", location).href.slice(0, -1) }] },
    validatorUrl: null, // it would send the address of this service to another site
    onComplete: () => key.get() && docs.preauthorizeApiKey("key", key.get()),
  });
} catch (error) {
  fill(byId("trouble"), notice("bad", `The docs could not be loaded. ${error.message}`));
}
