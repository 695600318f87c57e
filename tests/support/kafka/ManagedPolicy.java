import java.util.Map;
import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.server.policy.CreateTopicPolicy;

/** Refuses what managed services do. For topics named capped.*, it also refuses to keep input for ever. */
public class ManagedPolicy implements CreateTopicPolicy {
    public void validate(RequestMetadata topic) {
        Map<String, String> asked = topic.configs();
        boolean refused = asked.containsKey("segment.bytes")
            || Long.parseLong(asked.getOrDefault("max.message.bytes", "0")) > 8 << 20
            || topic.topic().startsWith("capped.") && "-1".equals(asked.get("retention.ms"));
        if (refused && !topic.topic().startsWith("__")) {
            throw new PolicyViolationException("not on this plan");
        }
    }

    public void configure(Map<String, ?> settings) {}

    public void close() {}
}
